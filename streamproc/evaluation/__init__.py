"""The paper's experiments: its streams, the detectors that it compares, its measures and its figures."""
