"""This package prints and draws the results of `paces frontier`, the trade-off between cost and privacy."""
