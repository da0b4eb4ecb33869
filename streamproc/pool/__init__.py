"""The pool agent: all partitions of a model as one stream, and its usual range, with no I/O."""
