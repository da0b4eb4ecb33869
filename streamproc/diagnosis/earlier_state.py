"""Finds state that was saved for an earlier topic of the input's name."""

from collections.abc import Iterator

from confluent_kafka import Message

from streamproc.diagnosis.findings import Finding
from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.topic_ids import ID_HEADER, TopicIds, how_to_start_afresh
from streamproc.kafka.topics import MissingTopic
from streamproc.state.envelope import StateError, unpack
from streamproc.state.monitor import PARTITION_KEY, PartitionState

_TAIL = 2  # The last entry, and the marker after it in a changelog that was copied in transactions.


def check_earlier_state(connection: Connection, topic: str, group: str, pools: bool) -> Iterator[Finding]:
    try:
        yield from _check(connection, topic, group, pools)
    except BrokerError as error:
        message = f"cannot tell which topic the saved state is of: {error}"
        yield Finding("topics", "warning", message, "make sure that each partition has a leader")


def _check(connection: Connection, topic: str, group: str, pools: bool) -> Iterator[Finding]:
    roles = ("monitor", "pool", "validator") if pools else ("monitor", "validator")
    changelogs = [group_and_changelog(group, topic, role)[1] for role in roles]
    entries = {name: _last_entries(connection, name) for name in changelogs}
    now = TopicIds(connection, [topic]).now().get(topic)
    earlier = [f"'{name}'" for name in changelogs if now and any(_is_of_another(each, now) for each in entries[name])]
    if earlier:
        message = f"'{topic}' was made anew, and the state in {', '.join(earlier)} is of the earlier topic of that name"
        yield Finding("topics", "error", message, how_to_start_afresh(topic))
    elif overrun := _overrun(connection, topic, entries[changelogs[0]]):
        message = f"{overrun}, which '{changelogs[0]}' has read already. It was made anew, or has lost records"
        yield Finding("topics", "error", message, how_to_start_afresh(topic))


def _last_entries(connection: Connection, changelog: str) -> list[Message]:
    """No worker adds to the state of another topic, so the end of a partition speaks for all of it."""
    try:
        with TopicReader(connection, changelog) as reader:
            tails = [reader.messages(number, span[-_TAIL:]) for number, span in reader.spans().items()]
    except (MissingTopic, AccessError):
        return []  # The check of the layout reports these.
    return [tail[-1] for tail in tails if tail]


def _is_of_another(entry: Message, input_id: str) -> bool:
    return dict(entry.headers() or ()).get(ID_HEADER) not in (None, input_id.encode())


def _overrun(connection: Connection, topic: str, entries: list[Message]) -> str | None:
    """The only sign in a monitor's state that has no id."""
    try:
        saved = {
            entry.partition() or 0: unpack(PartitionState, PARTITION_KEY, entry.value() or b"").next_offset
            for entry in entries
            if (entry.key() or b"").partition(b"/")[2] == PARTITION_KEY.encode()
        }
        if not saved:
            return None
        with TopicReader(connection, topic) as reader:
            spans = reader.spans()
    except (StateError, AccessError):
        return None  # Neither says which topic the state is of.
    for number, span in spans.items():
        if saved.get(number, 0) > span.stop:
            return f"partition {number} of '{topic}' ends before offset {saved[number]}"
    return None
