"""The joiner as a worker."""
