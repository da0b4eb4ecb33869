"""The monitor agent: Layer I for each stream of a partition, with no I/O."""
