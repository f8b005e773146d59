"""The families of homes behind the ids that pose a new problem in each episode. Changing a figure needs a new id."""
