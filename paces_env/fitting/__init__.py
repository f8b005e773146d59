"""Fit a home's stochastic models, such as its Markov chains of usage, solar and prices, to measured data."""
