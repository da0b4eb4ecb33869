"""Checks the topics and groups that a worker uses, and its rights on them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from streamproc.diagnosis.findings import Finding
from streamproc.diagnosis.inspector import Inspector
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.refusals import is_denial
from streamproc.kafka.topics import MAX_EVENT_BYTES, STATE_CONFIG, output_topics

_READER_GROUP = "streamproc.reader"


@dataclass(frozen=True)
class _Wanted:
    name: str
    partitions: int
    config: Mapping[str, str]
    rights: frozenset[str]
    mirrors_input: bool
    """Whether it must have the input's partitions."""


def check_layout(cluster: Inspector, topic: str, partitions: int, group: str) -> Iterator[Finding]:
    groups, changelogs = zip(
        *(group_and_changelog(group, topic, role) for role in ("monitor", "validator")), strict=True
    )
    both = frozenset({"READ", "WRITE"})
    wanted = [_Wanted(name, partitions, STATE_CONFIG, both, True) for name in changelogs]
    for suffix, (count, config) in output_topics(partitions).items():
        is_read = suffix == "candidates"
        wanted.append(_Wanted(f"{topic}.{suffix}", count, config, both if is_read else both - {"READ"}, is_read))

    problems = list(_check_rights(f"the topic '{topic}'", cluster.topic(topic)[1], {"READ"}))
    to_create = []
    for one in wanted:
        found, rights = cluster.topic(one.name)
        if found or rights is not None:
            problems += _check_rights(f"the topic '{one.name}'", rights, set(one.rights))
            problems += _check_shape(cluster, one, found, rights) if found else []
        elif refusal := _check_creation(cluster, one):
            problems.append(refusal)
        else:
            to_create.append(one.name)
    for name in groups:
        problems += _check_rights(f"the group '{name}'", cluster.group_rights(name), {"READ"})
    problems += _check_rights(f"the group '{_READER_GROUP}'", cluster.group_rights(_READER_GROUP), {"DESCRIBE"})

    yield from problems
    if to_create:
        yield Finding("topics", "ok", f"a worker will create {', '.join(to_create)}")
    elif not problems:
        yield Finding("topics", "ok", "the output and state topics exist")
    if not any(problem.check == "rights" for problem in problems):
        unknown = "; Kafka cannot tell Read and Write on a topic until it exists" if to_create else ""
        yield Finding("rights", "ok", f"no right that a worker needs is missing{unknown}")


def _check_rights(resource: str, held: set[str] | None, needed: set[str]) -> Iterator[Finding]:
    lacking = " and ".join(sorted(right.title() for right in needed - (held or set())))
    if held is None:
        yield Finding("rights", "warning", f"Kafka did not list the rights on {resource}", f"make sure of {lacking}")
    elif lacking and "ALL" not in held:
        yield Finding("rights", "error", f"no right to {lacking} on {resource}", f"grant {lacking} on {resource}")


def _check_creation(cluster: Inspector, wanted: _Wanted) -> Finding | None:
    error = cluster.creation_error(wanted.name, wanted.partitions, dict(wanted.config))
    if error is None:
        return None
    settings = "".join(f", {key}={value}" for key, value in wanted.config.items())
    fix = f"create it with partitions={wanted.partitions}{settings}"
    if is_denial(error):
        return Finding(
            "rights", "error", f"'{wanted.name}' is missing, and may not be created", f"grant Create, or {fix}"
        )
    return Finding("topics", "error", f"'{wanted.name}' is missing, and cannot be created: {error.str()}", fix)


def _check_shape(cluster: Inspector, wanted: _Wanted, found: int, rights: set[str] | None) -> Iterator[Finding]:
    name = wanted.name
    sizes = f"'{name}' has {found} partitions, and the input has {wanted.partitions}"
    if wanted.mirrors_input and found > wanted.partitions:
        yield Finding("topics", "error", sizes, "delete it, as it belongs to an earlier input topic of that name")
    elif wanted.mirrors_input and found < wanted.partitions and not (rights or set()) & {"ALTER", "ALL"}:
        yield Finding("topics", "error", sizes, f"raise it to {wanted.partitions}, or grant Alter so that a worker can")

    config = cluster.config(name) or {}
    policy = config.get("cleanup.policy")
    if policy is None:
        if wanted.config:
            fix = "grant DescribeConfigs on it, or make sure of cleanup.policy=compact"
            yield Finding("retention", "warning", f"cannot read the settings of '{name}'", fix)
    elif wanted.config and policy != "compact":
        message = f"'{name}' has cleanup.policy={policy}, so Kafka will delete entries still in use"
        yield Finding("retention", "error", message, "set cleanup.policy=compact")
    elif not wanted.config and "compact" in policy:
        message = f"'{name}' is compacted, so Kafka will keep only the last event of each stream"
        yield Finding("retention", "error", message, "set cleanup.policy=delete")
    if wanted.config and int(config.get("max.message.bytes", MAX_EVENT_BYTES)) < MAX_EVENT_BYTES:
        fix = f"set max.message.bytes={MAX_EVENT_BYTES}"
        yield Finding("topics", "warning", f"'{name}' may refuse a large model or state", fix)
