"""Detectors without `post` that were saved in format 1. They keep a fixed baseline, and their own alarms."""
