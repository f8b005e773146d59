"""The true value functions and the tabular MDP behind an env, in its own observations, actions and rewards."""
