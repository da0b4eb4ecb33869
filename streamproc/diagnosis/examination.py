"""Runs the checks in order, and stops where the later ones could only repeat a failure."""

from collections.abc import Iterable, Iterator

from streamproc.decoding.decoder import Decoder
from streamproc.decoding.errors import RegistryError
from streamproc.diagnosis.earlier_state import check_earlier_state
from streamproc.diagnosis.findings import Finding
from streamproc.diagnosis.layout import check_layout
from streamproc.diagnosis.retention import check_retention
from streamproc.diagnosis.sample import Sample, check_sample, take_sample
from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.inspector import Inspector
from streamproc.kafka.topics import Cluster, HiddenTopic, MissingTopic, partition_count

_REACH = "check --broker and --security-protocol, and that this machine can reach each broker's advertised address"


def examine(
    connection: Connection,
    topic: str,
    group: str,
    sample_size: int,
    decoder: Decoder,
    pools: bool,
    then: Iterable[Finding] = (),
) -> Iterator[Finding]:
    try:
        yield from _examine(connection, topic, group, sample_size, decoder, pools)
        yield from then
    except AccessError as error:
        yield Finding("connection", "error", str(error), "correct those settings, or the account on the cluster")
    except BrokerError as error:
        yield Finding("connection", "error", str(error), _REACH)


def _examine(
    connection: Connection, topic: str, group: str, sample_size: int, decoder: Decoder, pools: bool
) -> Iterator[Finding]:
    try:
        partitions = partition_count(connection, topic)
    except HiddenTopic:
        yield _connected(connection)
        yield Finding("rights", "error", f"no right to see '{topic}'", f"check --topic, and grant Read on '{topic}'")
        return
    except MissingTopic as error:
        yield _connected(connection)
        yield Finding("topics", "error", str(error), "check --topic, or create the topic: a worker does not")
        return
    yield _connected(connection)
    yield Finding("topics", "ok", f"'{topic}' exists (partitions: {partitions})")
    if Cluster(connection).is_embedded(topic):
        yield Finding("rights", "ok", "this is the demo's broker, which has no rights or settings to check")
        yield from _check_records(connection, topic, sample_size, decoder)[1]
        return
    cluster = Inspector(connection)
    yield from check_layout(connection, cluster, topic, partitions, group, pools)
    yield from check_earlier_state(connection, topic, group, pools)
    sample, findings = _check_records(connection, topic, sample_size, decoder)
    yield from check_retention(topic, cluster.config(topic), sample)
    yield from findings


def _check_records(
    connection: Connection, topic: str, sample_size: int, decoder: Decoder
) -> tuple[Sample, Iterable[Finding]]:
    try:
        sample = take_sample(connection, topic, sample_size, decoder)
    except BrokerError as error:
        return Sample(), [Finding("records", "error", str(error), f"grant any rights named above, or else {_REACH}")]
    except RegistryError as error:
        return Sample(), [Finding("records", "error", str(error), "check --schema-registry and its login")]
    return sample, check_sample(topic, sample, decoder)


def _connected(connection: Connection) -> Finding:
    message = (
        f"reached {connection.broker} with {' and '.join(filter(None, [connection.protocol, connection.mechanism]))}"
    )
    if connection.protocol == "SASL_PLAINTEXT":
        return Finding("connection", "warning", f"{message}, which encrypts nothing", "use a SASL_SSL listener")
    return Finding("connection", "ok", message)
