"""Failures of the registry. They say nothing about a record, and so never make a dead letter."""


class RegistryError(Exception):
    """The Schema Registry cannot be used. The message is one line, written for the user."""


class RegistryOutage(RegistryError):
    """Trying again may help."""
