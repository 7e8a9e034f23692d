"""Detection with post-change data."""
