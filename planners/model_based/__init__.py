"""The `model-based` planner, which estimates a home's randomness from sampled days and solves the estimated MDP.

Only `sampling.py` and `description.py` read a true home. The estimators get their results, and nothing else.
"""
