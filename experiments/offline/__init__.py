"""This package records data sets for offline reinforcement learning, for `paces dataset`."""
