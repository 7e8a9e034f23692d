"""The parts of `scusum detect`."""
