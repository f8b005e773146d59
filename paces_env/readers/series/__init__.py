"""List the time series that a data file holds, and choose the ones to read."""
