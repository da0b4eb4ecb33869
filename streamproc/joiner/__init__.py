"""The joiner agent: predictions and labels paired by id, with no I/O."""
