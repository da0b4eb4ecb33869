"""The Faust apps: their stages, health and metrics."""
