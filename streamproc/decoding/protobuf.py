"""Protobuf without generated code: the message classes are made from the registry's descriptors."""

import base64
import binascii
import functools
import io
from collections.abc import Callable
from operator import attrgetter, itemgetter
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.protobuf import protobuf_to_decimal
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from streamproc.decoding import protoc
from streamproc.decoding.values import HEADER_BYTES, as_json_value

_Read = Callable[[Any], Any]
_FIRST_TYPE: tuple[int, ...] = (0,)
_KEPT_TYPES = 1024  # Far more than one topic's schemas hold.


class ProtobufReader:
    """Reads the messages of one schema, which may define several types."""

    def __init__(self, client: SchemaRegistryClient, schema: Schema) -> None:
        self._client, self._pool = client, descriptor_pool.DescriptorPool()
        self._files: dict[str, Any] = {}
        self._file = self._add(protoc.UNNAMED, schema)
        self._classes: dict[tuple[int, ...], Any] = {}

    def __call__(self, message: bytes) -> Any:
        if message[HEADER_BYTES] == 0:  # The short form for a schema's first type, which nearly all are.
            place, body = _FIRST_TYPE, message[HEADER_BYTES + 1 :]
        else:
            header = SchemaId("PROTOBUF")
            body = header.from_bytes(io.BytesIO(message)).read()
            place = tuple(header.message_indexes or ())
        if place not in self._classes:
            self._classes[place] = self._message_class(place)
        return _fields(self._classes[place].FromString(body))

    def _message_class(self, place: tuple[int, ...]) -> Any:
        name, types = self._file.package, self._file.message_type
        for index in place:
            name, types = f"{name}.{types[index].name}", types[index].nested_type
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(name.lstrip(".")))

    def _add(self, name: str, schema: Schema | None) -> Any:
        """A file after its imports. One that the registry does not list is among those that come with Protobuf."""
        source = _built_in(name) if schema is None else _descriptor_or_text(schema.schema_str or "")
        listed: dict[str | None, Any] = {each.name: each for each in (schema and schema.references) or ()}
        for needed in protoc.imports_of(source) if isinstance(source, str) else source.dependency:
            if needed not in self._files:
                entry = None if needed.startswith(("google/protobuf/", "confluent/")) else listed.get(needed)
                found = entry and self._client.get_version(entry.subject, entry.version, True, "serialized").schema
                self._add(needed, found)
        file = protoc.compiled(source, self._files.values()) if isinstance(source, str) else source
        file.name = name
        self._pool.Add(file)
        return self._files.setdefault(name, file)


def _built_in(name: str) -> Any:
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(
            descriptor_pool.Default().FindFileByName(name).serialized_pb
        )
    except KeyError:
        raise ValueError(f"it imports {name}, which is not among its references") from None


def _descriptor_or_text(answer: str) -> Any:
    """Some registries ignore `format=serialized`. A .proto file has spaces and braces, and so is never base64."""
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(answer.strip().encode(), validate=True))
    except binascii.Error:
        return answer


def _well_known(message: Any) -> Any:
    """As in Protobuf's JSON. What that cannot hold, such as a time after 9999, is missing, and costs nothing else."""
    kind = message.DESCRIPTOR.name
    if kind == "Struct":
        return {key: _well_known(message.fields[key]) for key in sorted(message.fields)}
    if kind == "ListValue":
        return list(map(_well_known, message.values))
    if kind == "Value" and (held := message.WhichOneof("kind")) in ("struct_value", "list_value"):
        return _well_known(getattr(message, held))
    try:
        return json_format.MessageToDict(message)
    except Exception:  # Each type fails in its own way.
        return None


def _fields(message: Any) -> Any:
    """Unlike Protobuf's JSON, this keeps zeros, which are classes too, and leaves long integers numbers."""
    return _reader_of(message.DESCRIPTOR)(message)


@functools.lru_cache(_KEPT_TYPES)
def _reader_of(descriptor: Any) -> _Read:
    """Asking a descriptor takes longer than reading the field, so each type is looked at once."""
    if descriptor.file.package == "google.protobuf":
        return _well_known
    if descriptor.full_name == "confluent.type.Decimal":
        return lambda message: float(protobuf_to_decimal(message))
    readers = [(field.name, _field_reader(field)) for field in descriptor.fields]
    return lambda message: {name: read(message) for name, read in readers}


def _field_reader(field: Any) -> _Read:
    name, get, convert = field.name, attrgetter(field.name), _converter(field)
    if field.has_presence:
        return lambda message: convert(get(message)) if message.HasField(name) else None
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = _converter(field.message_type.fields_by_name["value"])
        # Sorted, since a map's order differs from one process to the next.
        return lambda message: {str(key): entry(each) for key, each in sorted(get(message).items(), key=itemgetter(0))}
    if field.default_value == []:  # A repeated one, in a way that every release of protobuf can tell.
        return lambda message: list(map(convert, get(message)))
    return get if convert is _as_it_is else lambda message: convert(get(message))


def _converter(field: Any) -> _Read:
    if field.message_type:
        return _fields
    if field.type == field.TYPE_BYTES:
        return as_json_value
    names = {number: each.name for number, each in field.enum_type.values_by_number.items()} if field.enum_type else {}
    return (lambda value: names.get(value, value)) if names else _as_it_is


def _as_it_is(value: Any) -> Any:
    return value
