"""A day as a mixed-integer linear program for the HiGHS solver, and the `large-home` planner that builds on it."""
