"""Protobuf without generated code: the message classes are made from the registry's descriptors."""

import base64
import io
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory


class ProtobufReader:
    """Reads the messages of one schema, which may define several types."""

    def __init__(self, client: SchemaRegistryClient, schema_id: int) -> None:
        self._client, self._schema_id = client, schema_id
        self._deserialisers: dict[tuple[int, ...], Any] = {}

    def __call__(self, message: bytes) -> Any:
        header = SchemaId("PROTOBUF")
        header.from_bytes(io.BytesIO(message))
        place = tuple(header.message_indexes or ())
        if place not in self._deserialisers:
            self._deserialisers[place] = ProtobufDeserializer(self._message_class(place))
        return _fields(self._deserialisers[place](message))

    def _message_class(self, place: tuple[int, ...]) -> Any:
        pool = descriptor_pool.DescriptorPool()
        file = self._add(pool, "schema.proto", self._client.get_schema(self._schema_id, fmt="serialized"), set())
        name, types = file.package, file.message_type
        for index in place:
            name, types = f"{name}.{types[index].name}", types[index].nested_type
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(name.lstrip(".")))

    def _add(self, pool: Any, name: str, schema: Schema | None, added: set[str]) -> Any:
        """A file after its imports. One that the registry does not list is among those that come with Protobuf."""
        if schema is None:
            serialised = descriptor_pool.Default().FindFileByName(name).serialized_pb
        else:
            serialised = base64.b64decode(schema.schema_str or "")
        file = descriptor_pb2.FileDescriptorProto.FromString(serialised)
        file.name = name
        added.add(name)
        listed: dict[str | None, Any] = {each.name: each for each in (schema and schema.references) or ()}
        for needed in file.dependency:
            if needed not in added:
                entry = None if needed.startswith(("google/protobuf/", "confluent/")) else listed.get(needed)
                found = entry and self._client.get_version(entry.subject, entry.version, True, "serialized").schema
                self._add(pool, needed, found, added)
        pool.Add(file)
        return file


def _fields(message: Any) -> Any:
    """Unlike Protobuf's JSON, this keeps zeros, which are classes too, and leaves long integers numbers."""
    if message.DESCRIPTOR.file.package == "google.protobuf":
        return json_format.MessageToDict(message)
    fields: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.has_presence:
            fields[field.name] = _value(field, value) if message.HasField(field.name) else None
        elif field.message_type and field.message_type.GetOptions().map_entry:
            # Sorted, since a map's order differs from one process to the next.
            entry = field.message_type.fields_by_name["value"]
            fields[field.name] = {key: _value(entry, value[key]) for key in sorted(value)}
        elif isinstance(value, int | float | str | bytes):
            fields[field.name] = _value(field, value)
        else:
            fields[field.name] = [_value(field, each) for each in value]
    return fields


def _value(field: Any, value: Any) -> Any:
    if field.message_type:
        return _fields(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
