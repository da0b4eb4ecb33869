"""A workload with a team's own names, in Avro or Protobuf, behind a Schema Registry on loopback."""

import json

import orjson
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from benchmarks.speed.peers import FEATURES, transaction_class

_AVRO = {
    "type": "record",
    "name": "Transaction",
    "fields": [
        *({"name": name, "type": "string"} for name in ("txn_id", "created_at")),
        *({"name": name, "type": "double"} for name in (*FEATURES, "risk")),
        {
            "name": "outcome",
            "type": {"type": "record", "name": "Outcome", "fields": [{"name": "is_fraud", "type": "boolean"}]},
        },
    ],
}


def encoder(kind, url, topic):
    """From a message in JSON to one in that format. The schema is registered at once."""
    client, conf = SchemaRegistryClient({"url": url}), {"subject.name.strategy.type": "TOPIC"}
    context = SerializationContext(topic, MessageField.VALUE)
    build = dict if kind == "avro" else transaction_class()
    serialise = (
        AvroSerializer(client, json.dumps(_AVRO), conf=conf)
        if kind == "avro"
        else ProtobufSerializer(build, client, conf)
    )
    example = {
        "txn_id": "",
        "created_at": "",
        **dict.fromkeys((*FEATURES, "risk"), 0.0),
        "outcome": {"is_fraud": False},
    }
    serialise(build(**example), context)
    return lambda message: serialise(build(**orjson.loads(message)), context)
