"""The general steps that open what model servers and connectors wrap around a record. None knows of paths."""
