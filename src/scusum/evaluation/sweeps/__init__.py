"""The parts of `scusum sweep`."""
