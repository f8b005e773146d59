"""Build the two packages that an instructor distributes: the students' wheel and the Gradescope autograder."""
