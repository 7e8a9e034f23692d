"""Run length and delay over a grid of thresholds b and truncation levels M."""
