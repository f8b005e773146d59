"""Parse the text in a table's cells: numbers, times, units and data-quality flags."""
