"""Avro, in which a value that its logical type cannot hold is a missing value and no damaged message."""

import io
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import confluent_kafka.schema_registry.avro  # noqa: F401  It adds Confluent's logical types to fastavro.
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from streamproc.decoding.values import HEADER_BYTES, as_json_value

# fastavro has one table of conversions for the process. Under names of their own, ours change no other reader.
_LENIENT = "streamproc-"
_BEYOND_JSON = ("logicalType", '"bytes"', '"fixed"', "\\u")  # The last could spell any of the others.


class AvroReader:
    def __init__(self, client: SchemaRegistryClient, schema: Schema) -> None:
        self._client = client
        self._types: dict[str, Any] = {}
        self._is_json = True
        self._schema = self._parse(schema, set())

    def __call__(self, message: bytes) -> Any:
        holder: Any = schemaless_reader(io.BytesIO(message[HEADER_BYTES:]), self._schema)
        return holder["value"] if self._is_json else as_json_value(holder["value"])

    def _parse(self, schema: Schema, parsed: set[tuple[Any, Any]]) -> Any:
        """A schema after those that it refers to."""
        for reference in schema.references or ():
            place: tuple[Any, Any] = reference.subject, reference.version
            if place not in parsed:
                parsed.add(place)
                self._parse(self._client.get_version(*place, True).schema, parsed)
        self._is_json &= not any(word in (schema.schema_str or "") for word in _BEYOND_JSON)
        # Only a record remembers the named types, which a union of references needs. A holder adds no bytes.
        field = {"name": "value", "type": json.loads(schema.schema_str or "", object_hook=_for_reading)}
        return parse_schema({"type": "record", "name": "_StreamprocHolder", "fields": [field]}, self._types)


def _for_reading(part: dict[str, Any]) -> dict[str, Any]:
    part.pop("default", None)  # Unused by a writer's schema, and fastavro refuses some that registries accept.
    if "logicalType" in part:
        part["logicalType"] = f"{_LENIENT}{part['logicalType']}"
    return part


def _or_missing(convert: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return convert(*arguments)
    except Exception:  # Each conversion fails in its own way.
        return None


LOGICAL_READERS.update(
    {name.replace("-", f"-{_LENIENT}", 1): partial(_or_missing, convert) for name, convert in LOGICAL_READERS.items()}
)
