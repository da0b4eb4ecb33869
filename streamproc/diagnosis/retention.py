"""Checks that the input keeps its records until the validator has read them."""

from collections.abc import Iterator

from streamproc.diagnosis.findings import Finding
from streamproc.diagnosis.sample import Sample

# A test of a rare class waits for up to 30,000 fresh records, and reads as many from before the change.
_RECORDS_NEEDED = 60_000
# Below this, even the usual first window and last look (1,500 and 8,000 records) may not fit.
_RECORDS_USUAL = 10_000
DAY_SECONDS = 86_400


def check_retention(topic: str, config: dict[str, str] | None, sample: Sample) -> Iterator[Finding]:
    if config is None:
        fix = f"grant DescribeConfigs on it, or make sure that it keeps {_RECORDS_NEEDED:,} records of each stream"
        yield Finding("retention", "warning", f"cannot read the settings of '{topic}'", fix)
        return
    policy = config.get("cleanup.policy", "delete")
    seconds = int(config.get("retention.ms", -1)) / 1000 if "delete" in policy else -1
    size = int(config.get("retention.bytes", -1)) if "delete" in policy else -1
    problems = []
    if "compact" in policy:
        message = f"'{topic}' is compacted, so records that share a key vanish from the windows of a test"
        problems.append((message, "set cleanup.policy=delete, or give each record a key of its own"))
    if 0 <= seconds < DAY_SECONDS:
        message = f"'{topic}' keeps records for {_duration(seconds)}, so a longer outage of the workers loses some"
        problems.append((message, f"set retention.ms to {DAY_SECONDS * 1000} or more"))
    if seconds >= 0 and sample.per_second and (kept := seconds * sample.per_second) < _RECORDS_USUAL:
        message = f"at its recent pace, the slowest partition keeps about {kept:,.0f} records: too few for some tests"
        problems.append((message, f"set retention.ms to {_RECORDS_NEEDED / sample.per_second * 1000:.0f} or more"))
    if 0 <= size < (needed := _RECORDS_NEEDED * sample.mean_bytes):
        message = f"'{topic}' keeps {size:,} bytes a partition, which may be too few records for a test"
        problems.append((message, f"set retention.bytes to {needed:.0f} or more"))
    for message, fix in problems:
        yield Finding("retention", "warning", message, fix)
    if not problems:
        span = _duration(seconds) if seconds >= 0 else "an unlimited time"
        limit = f", up to {size:,} bytes a partition" if size >= 0 else ""
        yield Finding("retention", "ok", f"'{topic}' keeps records for {span}{limit}")


def _duration(seconds: float) -> str:
    """
    >>> _duration(604800), _duration(5400), _duration(20)
    ('7 days', '90 minutes', '20 seconds')
    """
    for unit, length in (("days", DAY_SECONDS), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:g} seconds"
