"""Kafka's ids of topics, which tell a topic from an earlier one of its name."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, TopicDescription  # type: ignore[attr-defined]

from streamproc.kafka.connection import ANSWER_SECONDS, Connection
from streamproc.kafka.topics import Cluster

ID_HEADER = "streamproc.input-id"


def how_to_start_afresh(topic: str) -> str:
    return (
        f"To start afresh, stop all workers, delete every topic that they made for '{topic}', and start them again. "
        "See 'Starting afresh' in docs/how-to/operating.md"
    )


def id_of(topic: TopicDescription) -> str | None:
    """A broker that has no ids gives zero."""
    found: Any = topic.topic_id  # Its stub lacks the methods.
    return str(found) if found.get_most_significant_bits() or found.get_least_significant_bits() else None


class TopicIds:
    """An outage, a missing topic and a broker with no ids prove nothing, so they give no id and no error."""

    def __init__(self, connection: Connection, topics: Collection[str]) -> None:
        self._topics = list(topics)
        # The demo's broker has no controller to describe its topics, and cannot delete one.
        is_embedded = Cluster(connection).is_embedded(self._topics[0])
        self._admin = None if is_embedded else AdminClient(connection.confluent())

    def now(self) -> dict[str, str]:
        if self._admin is None:
            return {}
        answers = self._admin.describe_topics(TopicCollection(self._topics), request_timeout=ANSWER_SECONDS)
        self._admin.poll(0)  # Or the errors of each outage would pile up in the client.
        ids = {}
        for name, answer in answers.items():
            with suppress(KafkaException):
                if found := id_of(answer.result()):
                    ids[name] = found
        return ids

    def made_anew(self, known: dict[str, str]) -> list[str]:
        """The topics whose id is not the one in `known`. Those that `known` lacks are added to it."""
        return [name for name, found in self.now().items() if known.setdefault(name, found) != found]
