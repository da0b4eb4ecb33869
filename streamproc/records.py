"""The input record, and how a message becomes one."""

import json
import math
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import orjson

from streamproc.support.limits import MAX_CLASSES, MAX_NAME_LENGTH, MAX_RECORD_BYTES

Label = int | str
Features = list[Any] | dict[str, Any]
Score = float | tuple[float, ...] | dict[Label, float]
"""The team's own model's probability or margin: of the positive class, or of each class in order or by name."""

DEFAULT_MODEL = "default"
NO_LABEL: Label = ""
"""Of a record whose label has not come. No class is spelled so."""
REGRESSION, PROBABILITY = "regression", "probability"
"""A record's `task`: its label and prediction are numbers, or its prediction is only our cut of its score."""
UNDER, OVER = "under", "over"
"""Layer I's classes of a regression. Until it has sorted them, all records are of the first."""
CASE_FIELDS = ("label", "prediction", "model", "model_version", "task")
WEIGHT_FIELD: Final = "sample_weight"
KEPT_BYTES = 512 * 1024
"""Of an unusable message, in its dead letter."""
DEEPEST_COPIED = 100
"""Levels of nesting in a record that is written again. No test reads that far, and Python's stack has room for it."""
TOO_DEEP = "the record is nested too deeply to be parsed"
_LARGEST_AMOUNT = 1e30  # Single precision holds it, and double precision its square.
_BOOLEAN_WORDS = {"true": 1, "false": 0}


class BadRecord(ValueError):
    """The producer's data is unusable. The record becomes a dead letter and the work goes on."""


class NoAnswer(BadRecord):
    """The record has no prediction. It is a dead letter, and also tells that its model gave no answer."""

    def __init__(self, field: str, model: Any) -> None:
        super().__init__(f"'{field}' is missing")
        self.model = model_name(model)


@dataclass(frozen=True, slots=True)
class Unreadable:
    """Stands for a row that its reader could not make sense of, so that it keeps its offset."""

    raw: bytes
    reason: str
    unanswered: str | None = None
    """The model that gave no answer, if that is the reason."""

    @classmethod
    def of(cls, raw: bytes, error: BadRecord) -> "Unreadable":
        return cls(raw, str(error), getattr(error, "model", None))


# What a source holds at one offset: JSON, fields that a file reader parsed, or a tombstone.
Value = bytes | dict[str, Any] | Unreadable | None


class Record(NamedTuple):
    label: Label
    prediction: Label
    features: Features | None
    model: str
    model_version: str | None
    time: str | None
    """As the producer wrote it. It is only passed on, to say when an offset was."""
    score: Score | None = None
    own_prediction: Label | None = None
    """What the team's own model said, where a published one made `prediction`."""
    segments: dict[str, Any] | None = None
    """Fields to watch the errors by, which need not be features."""
    numbers: tuple[float, float] | None = None
    weight: float = 1.0


class Case(NamedTuple):
    """All that Layer I counts of a record. A classifier has few different ones."""

    label: Label
    prediction: Label
    model: str
    model_version: str | None
    task: str | None = None
    numbers: tuple[float, float] | None = None
    """A regression's label, or NaN, and its prediction."""


def parse_json(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        try:
            # Python's json module writes NaN and Infinity, which strict parsers refuse.
            return json.loads(text)
        except (ValueError, RecursionError):
            raise BadRecord(_json_fault(text, error.msg)) from None


def _json_fault(text: bytes, message: str) -> str:
    if "not valid UTF-8" in message and text.lstrip().startswith(b"{"):
        return not_utf8("record")
    return TOO_DEEP if message == "depth limit exceeded" else f"not valid JSON: {message}"


def not_utf8(what: str) -> str:
    return f"the {what} is not valid UTF-8: name a file's encoding with --encoding, such as cp1252"


def too_long(what: str) -> str:
    return f"the {what} is longer than {MAX_RECORD_BYTES:,} bytes, which is the limit"


def parse_fields(value: Value) -> dict[str, Any]:
    """The JSON object that a message holds."""
    if isinstance(value, dict):
        return value
    if isinstance(value, Unreadable):
        raise BadRecord(value.reason)
    if value is None:
        raise BadRecord("the message has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise BadRecord(too_long("record"))
    fields = parse_json(value)
    if not isinstance(fields, dict):
        raise BadRecord("not a JSON object")
    return fields


def affordable(sample: Iterable[Value]) -> Iterator[Value]:
    """As much of a sample as can be held at once. Parsed, a list of numbers takes eight times its bytes."""
    room = 2 * MAX_RECORD_BYTES
    for value in sample:
        yield value
        if isinstance(value, bytes) and len(value) <= MAX_RECORD_BYTES and (room := room - len(value)) < 0:
            return


def decode_record(value: Value, labels_optional: bool = False) -> Record:
    """Read one record, or raise BadRecord. Features are taken as they come, since Layer I needs none."""
    fields = parse_fields(value)
    return record_of(case_of(fields, labels_optional), fields)


def case_of(fields: dict[str, Any], labels_optional: bool) -> Case:
    label, prediction, model, version, task = map(fields.get, CASE_FIELDS)
    return as_case(label, prediction, model, version, task, labels_optional)


def record_of(case: Case, fields: dict[str, Any]) -> Record:
    label, prediction, model, version, _, numbers = case
    time, score = as_time(fields.get("time")), as_score(fields.get("score"))
    own, segments = _own_prediction(fields), segments_of(fields)
    weight = as_weight(fields[WEIGHT_FIELD]) if WEIGHT_FIELD in fields else 1.0
    return Record(label, prediction, features_of(fields), model, version, time, score, own, segments, numbers, weight)


def _own_prediction(fields: dict[str, Any]) -> Label | None:
    try:
        return as_label(fields["own_prediction"], "own_prediction") if "own_prediction" in fields else None
    except BadRecord:
        return None


def as_case(
    label: Any, prediction: Any, model: Any, version: Any, task: Any = None, labels_optional: bool = False
) -> Case:
    """Raises BadRecord. Any other `task` than ours is a field of the team's own."""
    name, is_unlabelled = model_name(model), labels_optional and is_absent(label)
    if task == REGRESSION:
        numbers = math.nan if is_unlabelled else as_number(label, "label"), as_number(prediction, "prediction")
        return Case(
            NO_LABEL if is_unlabelled else UNDER, UNDER, name, _as_name(version, "model_version"), task, numbers
        )
    return Case(
        NO_LABEL if is_unlabelled else as_label(label, "label"),
        as_label(prediction, "prediction"),
        name,
        _as_name(version, "model_version"),
        PROBABILITY if task == PROBABILITY else None,
    )


def model_name(value: Any) -> str:
    return _as_name(value, "model") or DEFAULT_MODEL


def is_amount(value: Any) -> bool:
    """Whether it is a number that no class can be."""
    return isinstance(value, float) and math.isfinite(value) and not value.is_integer()


def as_number(value: Any, field: str) -> float:
    """
    >>> [as_number(value, "label") for value in (3, "-2.5", True)]
    [3.0, -2.5, 1.0]
    """
    if is_absent(value):
        raise BadRecord(f"'{field}' is missing")
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise BadRecord(f"'{field}' must be a number") from None
    except OverflowError:
        number = math.inf
    if not abs(number) < _LARGEST_AMOUNT:
        raise BadRecord(f"'{field}' must be a number below {_LARGEST_AMOUNT:g}")
    return number


def as_weight(value: Any) -> float:
    """A record with none stands for itself."""
    if (weight := 1.0 if is_absent(value) else as_number(value, WEIGHT_FIELD)) < 0:
        raise BadRecord(f"'{WEIGHT_FIELD}' is {weight:g}, and a weight cannot be negative")
    return weight


def as_score(value: Any) -> Score | None:
    """None for anything unusable, since a record counts without its score.

    >>> [as_score(value) for value in (0.7, "0.7", [0.3, 0.7], {"1": 0.7}, "high", math.nan, [])]
    [0.7, 0.7, (0.3, 0.7), {1: 0.7}, None, None, None]
    """
    try:
        if not isinstance(value, list | tuple | dict):
            return None if value is None else _finite(value)
        if not 0 < len(value) <= MAX_CLASSES:
            return None
        if isinstance(value, dict):
            return {as_label(name, "score"): _finite(each) for name, each in value.items()}
        return tuple(map(_finite, value)) if len(value) > 1 else _finite(value[0])
    except (TypeError, ValueError, OverflowError):
        return None


def _finite(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError
    return number


def features_of(fields: dict[str, Any]) -> Features | None:
    features = fields.get("features")
    return features if isinstance(features, list | dict) else None


def segments_of(fields: dict[str, Any]) -> dict[str, Any] | None:
    segments = fields.get("segments")
    return segments if isinstance(segments, dict) else None


def is_absent(label: Any) -> bool:
    """Whether `as_label` would call it missing."""
    if isinstance(label, str):
        return label.strip().lower() in ("", "nan")
    return label is None or (isinstance(label, float) and math.isnan(label))


def as_label(value: Any, field: str) -> Label:
    """One spelling for each class.

    >>> [as_label(value, "label") for value in (1, 1.0, True, "1", "+1", "TRUE", " spam ")]
    [1, 1, 1, 1, 1, 1, 'spam']
    """
    if value.__class__ is int and -1 <= value <= 255:
        return value
    if isinstance(value, str):
        text = _checked_text(value.strip(), field)
        try:
            value = float(text) if text else None
        except ValueError:
            return _BOOLEAN_WORDS.get(text.lower(), text)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        raise BadRecord(f"'{field}' is missing")
    if not isinstance(value, int | float):
        raise BadRecord(f"'{field}' must be a whole number, a boolean or a word, not a list or an object")
    if abs(value) > 2**53:
        raise BadRecord(f"'{field}' is too large to be a class")
    if value != int(value):
        raise BadRecord(f"'{field}' is {value}, which looks like a score and not a class")
    return int(value)


def raw_bytes(value: Value) -> bytes:
    """The message as it arrived, for a dead letter."""
    if isinstance(value, Unreadable):
        return value.raw
    if isinstance(value, dict):
        try:
            return json.dumps(value, default=str).encode()
        except RecursionError:
            return json.dumps(_shallow(value, DEEPEST_COPIED), default=str).encode()
    return value or b""


def _shallow(value: Any, depth: int) -> Any:
    """With null for what lies deeper."""
    if isinstance(value, dict):
        return {name: _shallow(each, depth - 1) for name, each in value.items()} if depth else None
    if isinstance(value, list):
        return [_shallow(each, depth - 1) for each in value] if depth else None
    return value


def _as_name(value: Any, field: str) -> str | None:
    if value is None or value == "":
        return None
    if not isinstance(value, str | int | float):
        raise BadRecord(f"'{field}' must be text or a number")
    if isinstance(value, int) and not -(2**63) <= value < 2**64 and abs(value) < sys.float_info.max:
        value = float(value)  # As orjson reads it, so that the name does not depend on which parser took the message.
    # 7 and 7.0 are one name.
    return _checked_text(str(value if isinstance(value, str) or value % 1 else int(value)), field)


def as_time(value: Any) -> str | None:
    if value.__class__ is str and value.isascii() and 0 < len(value) <= MAX_NAME_LENGTH:
        return value
    try:
        return _as_name(value, "time")
    except BadRecord:
        return None


def _checked_text(text: str, field: str) -> str:
    if len(text) > MAX_NAME_LENGTH:
        raise BadRecord(f"'{field}' is longer than {MAX_NAME_LENGTH} characters")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise BadRecord(f"'{field}' is not valid Unicode") from None
    return text


def is_ours(version: str | None) -> bool:
    """Whether it is named as a published model is.

    No model comes within a stream's first ten records, which spares a team's own "1-2".
    """
    return bool(version and re.fullmatch(r"(?:[0-9]+|pool)-[1-9][0-9]+(?:-plain|-corrected)?", version))
