"""Monitor and validator: state machines with no I/O."""
