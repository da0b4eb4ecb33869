"""Waits that allow for a busy machine, and for a broker that is away."""

import os
import time

from confluent_kafka import KafkaException

from streamproc.kafka.connection import BrokerError
from tests.support.harness import PATIENCE

_PAUSE_SECONDS = 0.5


def wait_until(condition, what):
    """Time counts by the share of a core that a process gets. So load stretches a wait, and a stall still ends it."""
    waited, unanswered = 0.0, None
    while waited < PATIENCE:
        began = time.monotonic()
        try:
            if result := condition():
                return result
        except (KafkaException, BrokerError) as error:
            unanswered = error
        time.sleep(_PAUSE_SECONDS)
        waited += (time.monotonic() - began) / max(1.0, os.getloadavg()[0] / os.cpu_count())
    raise AssertionError(f"waited in vain for {what}") from unanswered
