"""The input record, and how a message becomes one."""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from streamproc.support.limits import MAX_NAME_LENGTH, MAX_RECORD_BYTES

Label = int | str
Features = list[Any] | dict[str, Any]

DEFAULT_MODEL = "default"
_BOOLEAN_WORDS = {"true": 1, "false": 0}


class BadRecord(ValueError):
    """The producer's data is unusable. The record becomes a dead letter and the work goes on."""


@dataclass(frozen=True, slots=True)
class Unreadable:
    """Stands for a row that its reader could not make sense of, so that it keeps its offset."""

    raw: bytes
    reason: str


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


def parse_fields(value: Value) -> dict[str, Any]:
    """The JSON object that a message holds."""
    if isinstance(value, dict):
        return value
    if isinstance(value, Unreadable):
        raise BadRecord(value.reason)
    if value is None:
        raise BadRecord("the message has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise BadRecord(f"the record has {len(value):,} bytes, and the limit is {MAX_RECORD_BYTES:,}")
    try:
        fields = orjson.loads(value)
    except orjson.JSONDecodeError as error:
        try:
            # Python's json module writes NaN and Infinity, which strict parsers refuse.
            fields = json.loads(value)
        except (ValueError, RecursionError):
            raise BadRecord(f"not valid JSON: {error.msg}") from None
    if not isinstance(fields, dict):
        raise BadRecord("not a JSON object")
    return fields


def decode_record(value: Value) -> Record:
    """Read one record, or raise BadRecord. Features are taken as they come, since Layer I needs none."""
    fields = parse_fields(value)
    model = _as_name(fields.get("model"), "model")
    return Record(
        as_label(fields.get("label"), "label"),
        as_label(fields.get("prediction"), "prediction"),
        features_of(fields),
        DEFAULT_MODEL if model is None else model,
        _as_name(fields.get("model_version"), "model_version"),
        _as_time(fields.get("time")),
    )


def features_of(fields: dict[str, Any]) -> Features | None:
    features = fields.get("features")
    return features if isinstance(features, list | dict) else None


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
        return json.dumps(value, default=str).encode()
    return value or b""


def _as_name(value: Any, field: str) -> str | None:
    if value is None or value == "":
        return None
    if not isinstance(value, str | int | float):
        raise BadRecord(f"'{field}' must be text or a number")
    # 7 and 7.0 are one name.
    return _checked_text(str(value if isinstance(value, str) or value % 1 else int(value)), field)


def _as_time(value: Any) -> str | None:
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
