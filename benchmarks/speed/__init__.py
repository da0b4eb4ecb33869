"""Speed, measured beside peers in the same run. docs/speed.md has the commands and the figures."""
