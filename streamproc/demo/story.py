"""Runs the service against the agents, a round of records at a time."""

from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass

import orjson

from streamproc.demo.agents import PARTITION, Agents
from streamproc.demo.service import PaymentService, first_model
from streamproc.events import Published
from streamproc.kafka.connection import Connection
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics
from streamproc.serving.live import LiveModel

# Under 3 MB in all, so the embedded broker, which keeps 5 MB a partition, drops none of it.
RECORDS = 8000
_ROUND = 500


@dataclass(frozen=True)
class Round:
    offsets: range
    accuracy: float


@dataclass(frozen=True)
class Deployment:
    version: str


def run_story(connection: Connection, topic: str) -> Generator[Round | Published | Deployment, None, None]:
    """What happens, in order. The service waits for the agents after each round, so a slow machine tells the same."""
    ensure_input_topic(connection, topic, 1)
    ensure_output_topics(connection, topic)
    with ExitStack() as stack:
        agents = Agents(connection, topic, stack)
        model = stack.enter_context(LiveModel(connection, topic, fallback=first_model(), fallback_version="1"))
        service = PaymentService(model)
        publisher = Publisher(connection)
        for first in range(0, RECORDS, _ROUND):
            records = service.score(_ROUND)
            for record in records:
                publisher.send(topic, orjson.dumps(record), partition=PARTITION)
            publisher.flush()
            accuracy = sum(record["label"] == record["prediction"] for record in records) / _ROUND
            yield Round(range(first, service.next_offset), accuracy)
            yield from agents.events_until(service.next_offset)
            model.refresh()
            if model.version and model.version != records[0]["model_version"]:
                yield Deployment(model.version)
