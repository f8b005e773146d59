"""`paces bench`: time PACES against baselines, such as HiGHS or CartPole, and report each speed as a ratio."""
