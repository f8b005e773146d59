"""The files that students get. Lines between the SOLUTION marks are left out of the starter."""
