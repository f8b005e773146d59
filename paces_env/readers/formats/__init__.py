"""Open data files of any supported format, and zips and folders of them, as tables of text."""
