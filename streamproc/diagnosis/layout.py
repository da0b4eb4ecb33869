"""Checks the topics and groups that a worker uses, and its rights on them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from streamproc.diagnosis.findings import Finding
from streamproc.diagnosis.retention import DAY_SECONDS
from streamproc.kafka.connection import Connection
from streamproc.kafka.creation import TopicRequest, replicas_beside
from streamproc.kafka.inspector import Inspector
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.refusals import is_denial
from streamproc.kafka.topics import MAX_EVENT_BYTES, STATE_CONFIG, Cluster, output_topics, pool_topics

_READER_GROUP = "streamproc.reader"
_BOTH = frozenset({"READ", "WRITE"})


@dataclass(frozen=True)
class _Wanted:
    name: str
    partitions: int
    config: Mapping[str, str]
    rights: frozenset[str]
    mirrors: str | None = None
    """The topic whose partitions it must match, in words."""


class _Replication:
    def __init__(self, connection: Connection, topic: str) -> None:
        self._cluster = Cluster(connection)
        self.wanted = replicas_beside(connection, self._cluster.replicas(topic))
        self._reason = "--replication-factor is" if connection.replication_factor else "the input has"

    def check(self, name: str) -> Iterator[Finding]:
        if self.wanted and (found := self._cluster.replicas(name)) < self.wanted:
            message = (
                f"'{name}' has a replication factor of {found}, and {self._reason} {self.wanted}, "
                "so the loss of a broker may stall the workers"
            )
            yield Finding("topics", "warning", message, f"raise it to {self.wanted} with kafka-reassign-partitions")


def check_layout(
    connection: Connection, cluster: Inspector, topic: str, partitions: int, group: str, pools: bool
) -> Iterator[Finding]:
    replication = _Replication(connection, topic)
    groups, changelogs = zip(
        *(group_and_changelog(group, topic, role) for role in ("monitor", "validator")), strict=True
    )
    wanted = [_Wanted(name, partitions, STATE_CONFIG, _BOTH, "the input") for name in changelogs]
    for suffix, (count, config) in output_topics(partitions).items():
        rights, mirrors = (_BOTH, "the input") if suffix == "candidates" else (_BOTH - {"READ"}, None)
        wanted.append(_Wanted(f"{topic}.{suffix}", count, config, rights, mirrors))

    to_create: list[str] = []
    problems = list(_check_rights(f"the topic '{topic}'", cluster.topic(topic)[1], {"READ"}))
    problems += _check_topics(cluster, replication, wanted, to_create)
    for name in groups:
        problems += _check_rights(f"the group '{name}'", cluster.group_rights(name), {"READ"})
    problems += _check_rights(f"the group '{_READER_GROUP}'", cluster.group_rights(_READER_GROUP), {"DESCRIBE"})
    if pools:
        problems += _check_pool(cluster, replication, topic, partitions, group, to_create)

    yield from problems
    if to_create:
        yield Finding("topics", "ok", f"a worker will create {', '.join(to_create)}")
    elif not problems:
        yield Finding("topics", "ok", "the output and state topics exist")
    if not any(problem.check == "rights" for problem in problems):
        unknown = "; Kafka cannot tell Read and Write on a topic until it exists" if to_create else ""
        yield Finding("rights", "ok", f"no right that a worker needs is missing{unknown}")


def _check_pool(
    cluster: Inspector, replication: _Replication, topic: str, partitions: int, group: str, to_create: list[str]
) -> Iterator[Finding]:
    layout, (pool_group, changelog) = pool_topics(partitions), group_and_changelog(group, topic, "pool")
    digests = _Wanted(f"{topic}.digests", *layout["digests"], _BOTH)
    shards = cluster.topic(digests.name)[0] or digests.partitions
    wanted = [
        digests,
        _Wanted(changelog, shards, STATE_CONFIG, _BOTH, f"'{digests.name}'"),
        _Wanted(f"{topic}.incidents", *layout["incidents"], _BOTH - {"READ"}),
    ]
    for problem in (
        *_check_topics(cluster, replication, wanted, to_create),
        *_check_rights(f"the group '{pool_group}'", cluster.group_rights(pool_group), {"READ"}),
    ):
        if problem.check == "rights" and problem.status == "error":
            yield replace(problem, status="warning", message=f"{problem.message}, so a worker runs as with --no-pool")
        else:
            yield problem
    control = _Wanted(f"{topic}.control", 1, {}, frozenset({"READ"}))
    for problem in _check_topics(cluster, replication, [control], to_create):
        is_fatal = problem.status == "error"
        yield replace(problem, status="warning", message=problem.message + ", so nobody can ack or mute" * is_fatal)
    config = cluster.config(digests.name) or {}
    if 0 <= int(config.get("retention.ms", -1)) < DAY_SECONDS * 1000:
        message = f"'{digests.name}' keeps digests for under a day, so a longer outage of the pools loses outcomes"
        yield Finding("retention", "warning", message, f"set retention.ms to {DAY_SECONDS * 1000} or more")


def _check_topics(
    cluster: Inspector, replication: _Replication, wanted: list[_Wanted], to_create: list[str]
) -> Iterator[Finding]:
    """Adds to `to_create` those that are missing, and that a worker can make."""
    for one in wanted:
        found, rights = cluster.topic(one.name)
        if found or rights is not None:
            yield from _check_rights(f"the topic '{one.name}'", rights, set(one.rights))
            if found:
                yield from _check_shape(cluster, one, found, rights)
                yield from replication.check(one.name)
        elif refusal := _check_creation(
            cluster, TopicRequest(one.name, one.partitions, replication.wanted, one.config)
        ):
            yield refusal
        else:
            to_create.append(one.name)


def _check_rights(resource: str, held: set[str] | None, needed: set[str]) -> Iterator[Finding]:
    lacking = " and ".join(sorted(right.title() for right in needed - (held or set())))
    if held is None:
        yield Finding("rights", "warning", f"Kafka did not list the rights on {resource}", f"make sure of {lacking}")
    elif lacking and "ALL" not in held:
        yield Finding("rights", "error", f"no right to {lacking} on {resource}", f"grant {lacking} on {resource}")


def _check_creation(cluster: Inspector, wanted: TopicRequest) -> Finding | None:
    error = cluster.creation_error(wanted)
    if error is None:
        return None
    fix = f"create it with {wanted}"
    if is_denial(error):
        return Finding(
            "rights", "error", f"'{wanted.name}' is missing, and may not be created", f"grant Create, or {fix}"
        )
    return Finding("topics", "error", f"'{wanted.name}' is missing, and cannot be created: {error.str()}", fix)


def _check_shape(cluster: Inspector, wanted: _Wanted, found: int, rights: set[str] | None) -> Iterator[Finding]:
    name = wanted.name
    sizes = f"'{name}' has {found} partitions, and {wanted.mirrors} has {wanted.partitions}"
    if wanted.mirrors and found > wanted.partitions:
        fix = "do not delete it alone: see 'Starting afresh' in docs/how-to/operating.md"
        yield Finding("topics", "error", f"{sizes}, so it belongs to an earlier topic of that name", fix)
    elif wanted.mirrors and found < wanted.partitions and not (rights or set()) & {"ALTER", "ALL"}:
        yield Finding("topics", "error", sizes, f"raise it to {wanted.partitions}, or grant Alter so that a worker can")

    config = cluster.config(name) or {}
    policy = config.get("cleanup.policy")
    needs_compaction = "cleanup.policy" in wanted.config
    if policy is None:
        if needs_compaction:
            fix = "grant DescribeConfigs on it, or make sure of cleanup.policy=compact"
            yield Finding("retention", "warning", f"cannot read the settings of '{name}'", fix)
    elif needs_compaction and policy != "compact":
        message = f"'{name}' has cleanup.policy={policy}, so Kafka will delete entries still in use"
        yield Finding("retention", "error", message, "set cleanup.policy=compact")
    elif not needs_compaction and "compact" in policy:
        message = f"'{name}' is compacted, so Kafka will keep only the last event of each stream"
        yield Finding("retention", "error", message, "set cleanup.policy=delete")
    if wanted.config and int(config.get("max.message.bytes", MAX_EVENT_BYTES)) < MAX_EVENT_BYTES:
        fix = f"set max.message.bytes={MAX_EVENT_BYTES}, or as near as the cluster allows"
        yield Finding("topics", "warning", f"'{name}' may refuse a large model, digest or state", fix)
