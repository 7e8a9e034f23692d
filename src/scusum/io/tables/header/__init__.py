"""The top of a table: which rows are titles, names and units, and where the data begins."""
