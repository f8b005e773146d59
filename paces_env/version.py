"""This module holds the release number of PACES. The build, `paces --version` and every file writer read it here.

The module imports nothing, so that `paces --version` can run it without loading Gymnasium or numba.
"""

__version__ = "0.4.0"

# The TOML formats refuse unknown keys, so their files name the release in a comment.
TOML_STAMP = f"# Written by PACES {__version__}.\n"
