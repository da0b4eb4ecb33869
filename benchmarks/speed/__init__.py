"""Speed, measured beside peers in the same run. docs/explanation/speed.md has the commands and the figures."""
