"""The parts of `scusum run`."""
