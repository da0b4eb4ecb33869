"""What the page says first, in plain words."""

from collections.abc import Sequence
from typing import Any

from streamproc.events import Alarm, Drift, PerformanceShift, RateChange, Suspected, Unverifiable
from streamproc.records import DEFAULT_MODEL
from streamproc.report.ledger import Ledger
from streamproc.report.timeline import StreamKey
from streamproc.support.text import counted, named_partitions

_RECORDS_PER_DEAD_LETTER = 10
_DIRECTIONS = {
    "worse": "The model got worse",
    "better": "The model got better",
    "mixed": "The model got neither clearly better nor clearly worse",
}
CAUSES = {
    "concept": "a change of concept",
    "input_mix": "a change in which inputs arrive",
    "class_mix": "a change in how common the classes are",
    "data_fault": "a fault in the data",
    "release": "a change in the deployed model",
    "unknown": "unknown",
}


def answer(ledger: Ledger, streams: list[StreamKey], records: int, dead_letters: int, is_live: bool) -> dict[str, Any]:
    counts, alarms = ledger.counts, ledger.alarms
    changes = [alarm for alarm in alarms if isinstance(alarm, Drift | PerformanceShift)]
    pending = sum(isinstance(alarm, Suspected) for alarm in alarms)
    sentences = []
    if changes and len(streams) > 1:
        changed = sum(bool(each["drift"] or each["performance_shift"]) for each in ledger.counts_by_stream.values())
        sentences.append(f"{changed:,} of {len(streams):,} streams changed.")
    if changes:
        sentences += _about(changes[-1], ledger, streams, is_only=len(changes) == 1)
    if moved := sum(isinstance(alarm, Unverifiable) and alarm.rates_confirmed for alarm in alarms):
        sentences.append(f"The model's rates moved in {counted(moved, 'place')} where no test for drift could run.")
    if pending:
        sentences.append(f"{counted(pending, 'alarm')} {'is' if pending == 1 else 'are'} still being tested.")
    for count, noun, what in (
        (counts["unverifiable"], "alarm", "left untested, so a change there is not ruled out"),
        (0 if changes else counts["dismissed"], "alarm", "raised and then dismissed"),
        (dead_letters, "record", "unusable, and not counted"),
    ):
        if count:
            sentences.append(f"{counted(count, noun)} {'was' if count == 1 else 'were'} {what}.")
    if records and not alarms:
        sentences.insert(0, "No rate moved enough to raise an alarm.")

    is_unsure = bool(pending or counts["unverifiable"])
    found = [counted(counts[kind], kind.replace("_", " ")) for kind in ("drift", "performance_shift") if counts[kind]]
    verdict = " and ".join(found) or ("No confirmed drift" if is_unsure else "No drift")
    if is_live and records:
        # Alerts expire, so the ones that remain need not cover every record that was counted.
        sentences.append(f"The workers have counted {counted(records, 'record')}.")
    if not records and not alarms:
        headline = "No records have been counted."
    else:
        headline = f"{verdict} on record." if is_live else f"{verdict} in {counted(records, 'record')}."
    is_doubtful = is_unsure or records <= _RECORDS_PER_DEAD_LETTER * dead_letters
    tone = "changed" if found else "unsure" if is_doubtful else "unchanged"
    return {"headline": headline, "sentences": sentences, "tone": tone}


def source_name(alarm: Alarm, streams: list[StreamKey]) -> str:
    return stream_name((alarm.partition, alarm.model), streams, alarm.partitions)


def stream_name(key: StreamKey, streams: list[StreamKey], pooled: Sequence[int] = ()) -> str:
    """Only what tells it from the others. Empty for the one stream of a plain file."""
    partition, model = key
    parts = [f"partition {partition}"] if any(number for number, _ in streams) else []
    if pooled:
        parts = [f"{named_partitions(pooled)} together"]
    if any(name != DEFAULT_MODEL for _, name in streams):
        parts.append(f"model “{model}”")
    return ", ".join(parts)


def _about(change: Drift | PerformanceShift, ledger: Ledger, streams: list[StreamKey], is_only: bool) -> list[str]:
    name = source_name(change, streams)
    place = f"near offset {change.change_offset:,}" + (f" of partition {change.partition}" if change.partitions else "")
    place += f" ({change.change_time})" if change.change_time else ""
    opening = "It began" if is_only and not name else f"In {name}, the latest began" if name else "The latest began"
    rates = change.explanation.rates[:1] if change.tolerance is None else []
    sentences = [
        f"{opening} {place}, and was confirmed at {change.confirmed_offset:,}.",
        _DIRECTIONS[change.direction] + "".join(f": {_move(rate)}" for rate in rates) + ".",
    ]
    sentences.append(f"The cause is {CAUSES[change.cause]}.")
    if change.evidence:
        sentences.append(change.evidence)
    elif isinstance(change, PerformanceShift):
        sentences.append("No change of concept was shown.")
    if isinstance(change, Drift) and (features := change.explanation.features):
        sentences.append(f"The change shows most in the feature “{features[0].name}”.")
    published = ledger.models_of(change)
    if models := [model for model in published if not model.withdrawn]:
        first, refined = models[0], "".join(f", and {model.scores.accuracy:.0%} once refined" for model in models[1:])
        sentences.append(
            f"On held-out records, the deployed model's accuracy was {first.deployed_scores.accuracy:.0%}. "
            f"The adapted model's was {first.scores.accuracy:.0%}{refined}."
        )
    if published and (last := published[-1]).withdrawn:
        sentences.append(f"Version {last.version} fell behind, and was withdrawn at offset {last.trained_to_offset:,}.")
    return sentences


def _move(change: RateChange) -> str:
    measure = "recall" if change.rate in ("tpr", "tnr") else "precision"
    of = f"class “{change.label}”" if change.rate in ("tpr", "ppv") else "the negative class"
    return f"its {measure} on {of} went from {change.before:.0%} to {change.after:.0%}"
