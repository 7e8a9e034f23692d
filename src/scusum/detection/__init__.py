"""Increments, stopping rules, calibration and monitoring."""
