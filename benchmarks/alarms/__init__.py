"""Measures named and dismissed faults, and a fleet whose machines differ. See docs/results/alarms.md."""
