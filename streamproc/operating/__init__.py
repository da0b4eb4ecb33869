"""What an engineer on call asks of a running group, and tells it."""
