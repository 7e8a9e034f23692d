"""The paper's stopping rule, its run lengths, calibration and bounds: arrays in, numbers out."""
