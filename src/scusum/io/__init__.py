"""Reading files, pipes and data frames as trajectories."""
