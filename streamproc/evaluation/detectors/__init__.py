"""Single-layer detectors, one a file, behind one interface."""
