"""One file for each group of commands. They import the product lazily, so `paces --help` is instant."""
