"""This package declares the subcommands of `paces`. Each imports its code only when run, so `paces --help` is fast."""
