"""Simulate episodes of a home: decode actions, step batches, build observations, and record and draw the results."""
