"""Files, arrays and simulated kernels, as trajectories."""
