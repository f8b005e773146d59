"""The assignment's files for students. Code between the SOLUTION comments is removed from the starter files."""
