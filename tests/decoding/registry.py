"""A small Schema Registry on loopback, and confluent-kafka's serialisers to write messages against it."""

import json
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

from tests.support.mock_http import mock_server

AVRO = {
    "type": "record",
    "name": "Scored",
    "fields": [
        {"name": "features", "type": {"type": "map", "values": ["null", "double"]}},
        {"name": "label", "type": "int"},
        {"name": "prediction", "type": "int"},
    ],
}
# Two files and a type that is not the first, so that references and message indexes are needed.
_PROTO_FILES = (
    """name: "inputs.proto" package: "shop" syntax: "proto3"
    message_type { name: "Inputs"
      field { name: "a" number: 1 type: TYPE_DOUBLE }
      field { name: "b" number: 2 type: TYPE_DOUBLE }
      field { name: "c" number: 3 type: TYPE_DOUBLE } }""",
    """name: "scored.proto" package: "shop" syntax: "proto3"
    dependency: "inputs.proto" dependency: "google/protobuf/timestamp.proto"
    message_type { name: "Other" }
    message_type { name: "Scored"
      field { name: "features" number: 1 type: TYPE_MESSAGE type_name: ".shop.Inputs" }
      field { name: "label" number: 2 type: TYPE_INT64 }
      field { name: "prediction" number: 3 type: TYPE_INT32 }
      field { name: "time" number: 4 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" } }""",
)


class MockRegistry:
    """While `failure` is set, every request gets that status and body. A status of None hangs up.

    `contexts` holds, by subject, the schemas of a context that counts its own ids.
    """

    def __init__(self):
        self.schemas, self.subjects, self.failure = [], {}, None
        self.contexts = {}
        self._serving = mock_server(self._reply)

    def __enter__(self):
        server = self._serving.__enter__()
        self.url, self.requests = server.url, server.requests
        return self

    def __exit__(self, *details):
        self._serving.__exit__(*details)

    def writer(self, kind, schema=AVRO):
        """A function from a record to a framed message."""
        client = SchemaRegistryClient({"url": self.url})
        context = SerializationContext(kind, MessageField.VALUE)
        conf = {"subject.name.strategy.type": "TOPIC"}
        if kind == "protobuf":
            message = _scored_message()
            serialise = ProtobufSerializer(message, client, conf)
            return lambda record: serialise(message(**record), context)
        if kind == "avro":
            serialise = AvroSerializer(client, json.dumps(schema), conf=conf)
        else:
            serialise = JSONSerializer('{"title": "Scored", "type": "object"}', client, conf=conf)
        return lambda record: serialise(record, context)

    def holds(self, kind, text, subject="some-record", references=()):
        """Registers a schema that is always served as text, and gives the header of its messages."""
        listed = [{"name": name, "subject": name, "version": 1} for name in references]
        self.schemas.append({"schemaType": kind, "schema": text, "references": listed, "is_text": True})
        self.subjects[subject] = len(self.schemas)
        return b"\0" + len(self.schemas).to_bytes(4)

    def _reply(self, request):
        status, answer = self.failure or self._answer(request.path, request.body and json.loads(request.body))
        return status, answer if isinstance(answer, bytes) else json.dumps(answer).encode()

    def _answer(self, address, posted):
        url = urlsplit(address)
        kind, name, *rest = map(unquote, url.path.strip("/").split("/"))
        if posted:
            if posted not in self.schemas:
                self.schemas.append(posted)
            self.subjects[name] = self.schemas.index(posted) + 1
        number = int(rest[0]) if kind == "schemas" else self.subjects.get(name, 0)
        schemas = self.schemas
        for subject in parse_qs(url.query).get("subject", ()):
            if subject in self.contexts:
                schemas = self.contexts[subject]
            elif self.subjects.get(subject) != number:
                schemas = []
        if not 0 < number <= len(schemas):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        answer = schemas[number - 1] | {"id": number, "subject": name, "version": 1}
        # As the real one does, it gives the text of a .proto file unless it is asked for the descriptor, and
        # names no type for Avro.
        is_as_stored = answer.pop("is_text", False) or posted or "format=serialized" in url.query
        if answer.get("schemaType") == "PROTOBUF" and not is_as_stored:
            answer["schema"] = 'syntax = "proto3";'
        if answer.get("schemaType") == "AVRO":
            del answer["schemaType"]
        return 200, answer


def _scored_message():
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for text in _PROTO_FILES:
        pool.AddSerializedFile(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()).SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Scored"))
