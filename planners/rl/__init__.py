"""Reinforcement-learning agents, on stable-baselines3. Only this folder imports torch."""
