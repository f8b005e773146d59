"""Exact dynamic programming (DP), and what uses its value table: `dp`, `robust`, the shield and saved tables."""
