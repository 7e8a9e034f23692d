"""Detection without post-change data."""
