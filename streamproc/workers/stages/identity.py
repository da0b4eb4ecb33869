"""Knows topics by Kafka's id, since a name can pass to a new topic whose offsets mean other records."""

import time
from collections.abc import Collection, Iterable

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient

from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection
from streamproc.kafka.topic_ids import ID_HEADER, how_to_start_afresh, id_of
from streamproc.kafka.topics import Cluster

# One broker can hear of a new topic later than another. Longer would only delay the news of a deletion.
_DOUBT_SECONDS = 1.0
_FIRST_ANSWER_SECONDS = 30.0  # The question may go to a dead broker, until the cluster has noticed its death.


class KnownTopics:
    """The input topic that an agent began its work on, and the `others` that it reads."""

    def __init__(self, connection: Connection, topic: str, others: Iterable[str]) -> None:
        self._admin, self._topic = AdminClient(connection.confluent()), topic
        self._names = list(dict.fromkeys([topic, *others]))
        self._ids: dict[str, bytes | None] = {}
        # The demo's broker has no controller to describe its topics, and cannot delete one.
        self._is_embedded = Cluster(connection).is_embedded(topic)
        deadline = time.monotonic() + _FIRST_ANSWER_SECONDS
        self.check()
        while not self._is_embedded and topic not in self._ids:
            if time.monotonic() > deadline:
                raise BrokerError(f"Kafka at {connection.broker} does not tell the id of the topic '{topic}'")
            time.sleep(_DOUBT_SECONDS)
            self.check()

    @property
    def stamp(self) -> list[tuple[str, bytes]]:
        """The headers of a changelog entry. There they change no format, and compaction keeps them with the entry."""
        known = self._ids.get(self._topic)
        return [(ID_HEADER, known)] if known else []

    def check_stamps(self, headers: Collection[tuple[str, bytes]], changelog: str) -> None:
        """State with no stamp is taken on trust, as is any on a broker that has no ids."""
        if self.stamp and any(header[0] == ID_HEADER and header not in self.stamp for header in headers):
            raise BrokerError(
                f"'{self._topic}' was made anew, and '{changelog}' holds the state of the earlier topic of that name. "
                + how_to_start_afresh(self._topic)
            )

    def check(self) -> None:
        """Raises BrokerError if one of the topics is gone. An outage proves nothing, and so passes."""
        if not self._is_embedded and self._complaint() is not None:
            time.sleep(_DOUBT_SECONDS)
            if complaint := self._complaint():
                raise BrokerError(f"{complaint}. {how_to_start_afresh(self._topic)}")

    def _complaint(self) -> str | None:
        answers = self._admin.describe_topics(TopicCollection(self._names), request_timeout=ANSWER_SECONDS)
        self._admin.poll(0)  # Or the errors of each outage would pile up in the client.
        for name in self._names:
            try:
                found = id_of(answers[name].result())
            except KafkaException as error:
                if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    return f"the topic '{name}' was deleted"
                continue
            now = found.encode() if found else None
            before = self._ids[name] = self._ids.get(name) or now
            if now and now != before:
                return f"the topic '{name}' was deleted and made anew"
        return None
