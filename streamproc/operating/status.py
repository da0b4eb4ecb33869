"""How each model of a running group stands."""

import time

from streamproc.control import Status
from streamproc.kafka.connection import Connection
from streamproc.operating.saved import saved_models
from streamproc.pool.status import status_of, urgency

_PATIENCE_SECONDS = 3.0  # A pool saves every second.
STALE_SECONDS = 60.0  # Longer than a rebalance takes.


def statuses(connection: Connection, topic: str, group: str) -> list[Status]:
    """The worst first."""
    saved = saved_models(connection, topic, group, _PATIENCE_SECONDS)
    found = (status_of(model, is_stale=time.time() - saved_at > STALE_SECONDS) for model, saved_at in saved)
    return sorted((each for each in found if each.records or each.incidents), key=urgency)
