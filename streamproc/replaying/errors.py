"""Why a replay stops. A bad record is no error: it becomes a dead letter."""


class ReplayError(ValueError):
    """The source cannot be replayed, for the reason in the message."""


class BadRequest(ReplayError):
    """The options are wrong, or do not go together."""
