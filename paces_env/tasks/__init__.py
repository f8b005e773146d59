"""Tasks: the distributions over homes that the envs sample from. Changing a task's parameters needs a new env id."""
