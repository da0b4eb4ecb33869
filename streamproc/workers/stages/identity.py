"""Knows topics by Kafka's id, since a name can pass to a new topic whose offsets mean other records."""

import time
from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient

from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection
from streamproc.kafka.topics import Cluster

# One broker can hear of a new topic later than another. Longer would only delay the news of a deletion.
_DOUBT_SECONDS = 1.0


class KnownTopics:
    """The topics that an agent began its work on."""

    def __init__(self, connection: Connection, topics: Iterable[str]) -> None:
        self._admin = AdminClient(connection.confluent())
        self._names = sorted(set(topics))
        self._ids: dict[str, str] = {}
        # The demo's broker has no controller to describe its topics, and cannot delete one.
        self._is_embedded = Cluster(connection).is_embedded(self._names[0])
        self.check()

    def check(self) -> None:
        """Raises BrokerError if one of them is gone. An outage proves nothing, and so passes."""
        if not self._is_embedded and self._complaint() is not None:
            time.sleep(_DOUBT_SECONDS)
            if complaint := self._complaint():
                raise BrokerError(complaint)

    def _complaint(self) -> str | None:
        answers = self._admin.describe_topics(TopicCollection(self._names), request_timeout=ANSWER_SECONDS)
        self._admin.poll(0)  # Or the errors of each outage would pile up in the client.
        for name in self._names:
            try:
                found = answers[name].result().topic_id
            except KafkaException as error:
                if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    return f"the topic '{name}' was deleted"
                continue
            # A broker that has no ids gives zero.
            has_id = found.get_most_significant_bits() or found.get_least_significant_bits()
            if has_id and self._ids.setdefault(name, str(found)) != str(found):
                return f"the topic '{name}' was deleted and made anew"
        return None
