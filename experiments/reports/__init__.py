"""This package presents the results of commands as printed tables, files, figures and HTML pages."""
