"""Adapters between agents, which map observations to actions, and policies, which map states to decisions.

This package also scores an agent through its own env and wrappers.
"""
