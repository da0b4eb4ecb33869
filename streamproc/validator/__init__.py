"""The validator agent: Layer II and adaptation, with no I/O."""
