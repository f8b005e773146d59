"""This package runs `paces compare` and `paces sweep`: it runs and scores their jobs, and reports the results."""
