"""Tasks: the distributions over homes that the env ids draw from. Changing a figure of one needs a new id."""
