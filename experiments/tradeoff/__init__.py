"""What `paces frontier` prints and draws."""
