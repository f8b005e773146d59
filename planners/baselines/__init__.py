"""Baseline policies: simple rules, a tuned timer, model predictive control (MPC) and the perfect-foresight bound."""
