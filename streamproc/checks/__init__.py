"""What the pool looks for beside the four rates: failing segments, broken features, and a fall before the labels."""
