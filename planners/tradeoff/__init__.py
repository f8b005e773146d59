"""The trade-off between cost and privacy: the Pareto front, the constrained optimum and a multi-objective env."""
