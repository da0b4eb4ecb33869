"""The single-layer detectors that the paper compares."""
