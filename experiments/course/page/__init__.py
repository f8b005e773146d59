"""`paces play --page`: a day to play in a browser, as one file."""
