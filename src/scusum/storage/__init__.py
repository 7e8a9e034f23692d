"""Saved files: their formats, and writes that cannot leave half a file."""
