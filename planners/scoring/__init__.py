"""Policy evaluation: expected cost, regret against the optimum, and worst-case certificates."""
