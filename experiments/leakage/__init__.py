"""`paces audit --bits`: each planner's cost against what its meter reveals to the best possible observer."""
