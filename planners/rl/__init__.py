"""Reinforcement-learning agents, on stable-baselines3. Importing any module here loads torch."""
