"""The course assignment: the files that students get, the grader, and the `paces play` game."""
