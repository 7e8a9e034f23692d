"""Detection delay at a given run length: scusum against its baselines and its peers."""
