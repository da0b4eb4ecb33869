"""What to tell someone whose records are refused, or are taken but cannot mean what they should."""

import base64
import re
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from streamproc.decoding.decoder import SAMPLE_RECORDS, Decoder, segment_name
from streamproc.decoding.errors import RegistryError
from streamproc.decoding.limit_advice import limit_remedy, limit_warnings
from streamproc.decoding.names import names_a_time, names_an_id, words
from streamproc.decoding.paths import leaves, look_up
from streamproc.events import DeadLetter
from streamproc.records import DEFAULT_MODEL, NO_LABEL, BadRecord, Record, Value, affordable, decode_record, raw_bytes

SHAPE = 'send JSON such as {"features": {"amount": 12.5}, "label": 1, "prediction": 0}'
RECORDS_FOR_A_VERDICT = 50

_NEARLY_ALL = 0.9
_MANY = 0.1  # Of records with no label. A joiner under --labels-optional writes half or more, and a stray is far fewer.
_LATER = "pass --labels-optional if labels come later or never, as they do from a joiner that has that option"
_SHOWN_LENGTH = 200
_FEWEST_REFUSED = 10
_SECONDS_BETWEEN_CHECKS = 300.0
_CLUES = {
    "prediction": {"prediction", "predicted", "pred", "score", "scores", "proba", "probability", "hat", "decision"},
    "label": {"label", "target", "truth", "actual", "outcome", "class", "true", "y", "is"},
}


def refusal_advice(first: DeadLetter, refused: int, total: int, decoder: Decoder) -> list[str]:
    """Nothing unless nearly every record was refused, or many for want of a label."""
    if not _is_worth_advice(first.reason, refused, total, decoder):
        return []
    heading = f"{refused:,} of {total:,} records were refused. The first, at offset {first.offset}"
    return _advice(heading, base64.b64decode(first.value_base64), first.reason, decoder)


def sample_refusal_advice(sample: Sequence[Value], decoder: Decoder) -> list[str]:
    """The same, for standard records that no monitor has seen."""
    refusals = []
    for value in sample:
        try:
            decode_record(value, decoder.settings.labels_optional)
        except BadRecord as error:
            refusals.append((raw_bytes(value), str(error)))
    if not refusals or not _is_worth_advice(refusals[0][1], len(refusals), len(sample), decoder):
        return []
    heading = f"As they stand, {len(refusals):,} of the first {len(sample):,} records would be refused. The first"
    return _advice(heading, *refusals[0], decoder)


def _is_worth_advice(reason: str, refused: int, total: int, decoder: Decoder) -> bool:
    are_many = refused >= max(_MANY * total, _FEWEST_REFUSED)
    return refused >= _NEARLY_ALL * total or (are_many and bool(_lacks_label(reason, decoder) or limit_remedy(reason)))


def _lacks_label(reason: str, decoder: Decoder) -> bool:
    return reason in ("'label' is missing", f"'{decoder.format.label}' is missing")


def _advice(heading: str, raw: bytes, reason: str, decoder: Decoder) -> list[str]:
    return [
        f"{heading}: {reason}.",
        f"It looks like this: {_shown(raw)}",
        f"To fix it, {remedy(raw, reason, decoder)}.",
    ]


def remedy(raw: bytes, reason: str, decoder: Decoder) -> str:
    """The option that would most likely make this message usable."""
    return _usual_remedy(raw, reason, decoder) + (f", or {_LATER}" if _lacks_label(reason, decoder) else "")


def _usual_remedy(raw: bytes, reason: str, decoder: Decoder) -> str:
    if at_limit := limit_remedy(reason):
        return at_limit
    if raw[:1] == b"\0" and len(raw) > 5 and not decoder.format.schema_registry:
        return "pass --schema-registry URL, since this looks like Schema Registry's binary framing"
    if reason.startswith("unknown schema id"):
        return "check that --schema-registry is the registry that the producer uses"
    if "needs --positive-label" in reason:
        return "pass --positive-label with the class that a high score stands for"
    if "--threshold needs a score" in reason:
        return "name the score with --prediction, such as scores.1 in a list, or leave out --threshold"
    if "looks like a score" in reason:
        if reason.startswith(f"'{decoder.format.prediction or 'prediction'}'"):
            return "pass --threshold 0.5, or whatever score your service takes for positive"
        return "name the field or column of the true class with --label"
    if reason.startswith("'"):  # The message was read, so its schema is at hand and nothing waits.
        with suppress(BadRecord, RegistryError):
            return _mapping_remedy(decoder.fields(raw), decoder)
    if "not valid UTF-8" in reason:
        return "write the text as UTF-8, or for a file pass its --encoding, such as cp1252"
    if reason.startswith("the row"):
        return "give each column a name, and put quotes around any cell that holds the delimiter (--delimiter)"
    if reason.endswith("is missing"):
        return "name columns that are filled in with --label and --prediction"
    return f"{SHAPE}, one object a message or line"


def sample_warnings(sample: Sequence[Value], decoder: Decoder) -> list[str]:
    """About standard records that are counted, but not as their producer would think."""
    records = _usable(sample, decoder)
    labelled = [record for record in records if record.label != NO_LABEL]
    warnings = [_class_warning(labelled, decoder), _features_hint(sample, decoder), _absence_warning(records, decoder)]
    if records and not labelled and (path := decoder.format.label):
        warnings.append(f"None of {len(records):,} records has a label in {_cut(path)}. If some should, check --label.")
    return [*filter(None, warnings), *limit_warnings(records)]


def _features_hint(sample: Sequence[Value], decoder: Decoder) -> str | None:
    messages = list(decoder.readable(sample))
    needed = "prediction" if decoder.settings.labels_optional else "label"
    if not any(needed in fields for fields in messages) or any("features" in fields for fields in messages):
        return None
    names = dict.fromkeys(name for fields in messages for name in fields if name not in decoder.format.paths)
    others = [name for name in names if name not in ("score", "segments")]
    if others := [name for name in others if not names_an_id(name) and not names_a_time(name)]:
        return (
            "The records have no 'features', so no drift can be confirmed. "
            f"To use their other fields ({_cut(', '.join(others))}), pass --features '*'."
        )
    return None


def unscored_hint(sample: Sequence[Value], decoder: Decoder) -> str | None:
    paths = (path for fields in decoder.readable(sample[:10]) for path, _ in leaves(fields))
    return prediction_hint(path for path in paths if not path.startswith("features.") and path != decoder.format.label)


def score_note(sample: Sequence[Value], decoder: Decoder) -> str | None:
    """For messages whose `score` would be among the features, were it not taken for the model's."""
    if decoder.format.is_plain and not any(isinstance(value, dict) for value in sample):
        return None
    if any(decoder.takes_score_by_name(fields) and "features" not in fields for fields in decoder.readable(sample)):
        return (
            "The field 'score' holds probabilities, so it is the model's score and not a feature. "
            "If it is a feature, pass --features '*,score'."
        )
    return None


def prediction_hint(names: Iterable[str]) -> str | None:
    """For a source that seems to have no predictions, and would be learned from its own model's answers."""
    name = next((name for name in names if _role(name) == "prediction"), None)
    return name and f"If '{_cut(name)}' is your model's prediction or score, pass --prediction {_quoted(name)}."


def _class_warning(records: Sequence[Record], decoder: Decoder) -> str | None:
    """About classes that are spelled so that the four rates mean nothing."""
    if len(records) < RECORDS_FOR_A_VERDICT:
        return None
    labels, predictions = {record.label for record in records}, {record.prediction for record in records}
    if labels.isdisjoint(predictions):
        return (
            f"Labels and predictions share no class in {len(records):,} records, so each counts as an error: "
            f"labels such as {records[0].label!r} meet predictions such as {records[0].prediction!r}. "
            "Spell them alike, or for a score or a 0/1 prediction pass --threshold and --positive-label."
        )
    if decoder.settings.positive_label and decoder.positive not in labels:
        return f"None of {len(records):,} labels is {decoder.positive!r}. Unless it is rare, check --positive-label."
    return None


def _absence_warning(records: Sequence[Record], decoder: Decoder) -> str | None:
    """A mistyped path finds nothing, and refuses nothing."""
    given = decoder.format
    absent = [
        path
        for path in given.features
        if all(isinstance(record.features, dict) and record.features.get(path, 0) is None for record in records)
    ]
    for path, field in (given.time_field, "time"), (given.version_field, "model_version"):
        absent += [path] if path and all(getattr(record, field) is None for record in records) else []
    if given.model_field and all(record.model == DEFAULT_MODEL for record in records):
        absent.append(given.model_field)
    if all(record.score is None for record in records):
        absent += given.score
    absent += absent_segments(records, decoder)
    if absent and records:
        return f"None of {len(records):,} records has a value for {_cut(', '.join(absent))}: check the spelling."
    return None


def absent_segments(records: Sequence[Record], decoder: Decoder) -> list[str]:
    """The paths of --segment-by for which no record has a value."""
    found = {name for record in records for name, value in (record.segments or {}).items() if value is not None}
    return [f"--segment-by {path}" for path in decoder.format.segment_by if segment_name(path) not in found]


def _usable(values: Sequence[Value], decoder: Decoder) -> list[Record]:
    records = []
    for value in affordable(values):
        with suppress(BadRecord):
            records.append(decode_record(value, decoder.settings.labels_optional))
    return records


class InputWatch:
    """For a source with no end. It looks at few records, and repeats itself only every few minutes."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._sample: list[Value] = []
        self._first: DeadLetter | None = None
        self._refused = self._total = 0
        self._next_advice = self._next_sample = time.monotonic()

    def see(self, values: Sequence[Value], counted: int, letters: Sequence[DeadLetter]) -> list[str]:
        """Warnings, given a batch of standard records and what the monitor made of it."""
        warnings: list[str] = []
        now = time.monotonic()
        self._first = self._first or next(iter(letters), None)
        self._refused, self._total = self._refused + len(letters), self._total + counted + len(letters)
        if self._total >= _FEWEST_REFUSED:
            if self._first and now >= self._next_advice:
                warnings += refusal_advice(self._first, self._refused, self._total, self._decoder)
                self._next_advice = now + _SECONDS_BETWEEN_CHECKS * bool(warnings)
            self._first, self._refused, self._total = None, 0, 0
        if now >= self._next_sample:
            self._sample += values[:SAMPLE_RECORDS]
            if len(self._sample) >= SAMPLE_RECORDS:
                warnings += sample_warnings(self._sample, self._decoder)
                self._sample, self._next_sample = [], now + _SECONDS_BETWEEN_CHECKS
        return warnings


def _mapping_remedy(fields: dict[str, Any], decoder: Decoder) -> str:
    found = {path: value for path, value in leaves(fields) if not isinstance(value, dict | list)}
    roles = {path: _role(path) for path in found if not path.startswith("features.")}
    options = []
    for field in ("prediction",) if decoder.settings.labels_optional else ("label", "prediction"):
        path = decoder.format.paths[field] or field
        if found.get(path) is None and not isinstance(look_up(fields, path), int | float | str):
            if path in found:
                return f"send a record only once its '{path}' is known"
            path = next((each for each, role in roles.items() if role == field), "PATH")
            options.append(f"--{field} {_quoted(path)}")
        if isinstance(score := found.get(path), float) and score % 1 and field == "prediction":
            options += ["--threshold 0.5"] if decoder.format.threshold is None else []
    if not options:
        return SHAPE
    return f"try {' '.join(options)} (its fields are {_cut(', '.join(path for path, _ in leaves(fields))) or 'none'})"


def _role(path: str) -> str | None:
    if names_a_time(path) or names_an_id(path) or "time" in words(path):
        return None
    return next((field for field, clues in _CLUES.items() if clues.intersection(words(path))), None)


def _quoted(path: str) -> str:
    return path if re.fullmatch(r"[\w.-]{1,200}", path) else repr(_cut(path))


def _shown(raw: bytes) -> str:
    return _cut(raw[: 4 * _SHOWN_LENGTH].decode(errors="backslashreplace")) or "(empty)"


def _cut(text: str) -> str:
    return text if len(text) <= _SHOWN_LENGTH else text[:_SHOWN_LENGTH] + "..."
