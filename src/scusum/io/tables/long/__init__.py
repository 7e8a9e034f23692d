"""Long tables, with a row for each value, as a row for each frame."""
