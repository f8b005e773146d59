"""This package runs `paces suite`, which scores agents on a set of tasks under one training budget."""
