"""Awkward values, registries that give .proto text, and schema contexts."""

import io
import json
import struct

import fastavro
import pytest
from confluent_kafka.schema_registry.confluent.type.decimal_pb2 import Decimal
from google.protobuf import any_pb2, duration_pb2, struct_pb2, timestamp_pb2

from streamproc.decoding.decoder import Decoder
from streamproc.decoding.errors import RegistryError
from streamproc.decoding.options import InputFormat
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic
from streamproc.settings import Settings

LARGEST_LONG = 2**63 - 1
CLASSES = {"label": 1, "prediction": 0}


def decoder_for(registry, topic=None, **options):
    return Decoder(InputFormat(schema_registry=registry.url, **options), Settings(), 0, topic=topic)


def avro_record(name="Scored", **types):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in types.items()]}


def avro_bytes(kind, value):
    fastavro.schemaless_writer(written := io.BytesIO(), kind, value)
    return written.getvalue()


def nested(number, message):
    """A Protobuf field that holds a short message."""
    return bytes([number << 3 | 2, message.ByteSize()]) + message.SerializeToString()


@pytest.mark.parametrize(
    ("kind", "logical", "value"),
    [
        ("long", "timestamp-millis", LARGEST_LONG),
        ("long", "local-timestamp-micros", -LARGEST_LONG),
        ("int", "date", 2**31 - 1),
        ("int", "time-millis", 25 * 3_600_000),
        ("string", "uuid", ""),
    ],
)
def test_an_avro_value_that_cannot_be_converted_is_missing(registry, kind, logical, value):
    awkward = {"type": kind, "logicalType": logical}
    schema = avro_record(features=avro_record("Inputs", odd=["null", awkward], a="int"), label="int", prediction="int")
    body = avro_bytes(["null", kind], value) + b"\x0e\x02\x00"
    message = registry.holds("AVRO", json.dumps(schema)) + body
    assert decoder_for(registry).records([message]) == [{"features": {"odd": None, "a": 7}} | CLASSES]
    with pytest.raises((OverflowError, ValueError)):  # Other readers in the process stay strict.
        fastavro.schemaless_reader(io.BytesIO(body), schema)


def test_avro_references_may_meet_and_be_joined_in_a_union(registry):
    inputs = avro_record("shop.Inputs", odd={"type": "string", "logicalType": "uuid"})
    registry.holds("AVRO", json.dumps(inputs), "shop.Inputs")
    for name in ("shop.Old", "shop.New"):
        schema = avro_record(name, features="Inputs", label="int", prediction="int")
        registry.holds("AVRO", json.dumps(schema), name, ["shop.Inputs"])
    header = registry.holds("AVRO", '["shop.Old", "shop.New"]', references=["shop.Old", "shop.New"])
    assert decoder_for(registry).records([header + b"\x02\x00\x02\x00"]) == [{"features": {"odd": None}} | CLASSES]


def protobuf_record(registry, file, kind, value, **options):
    text = (
        f'syntax = "proto3"; import "{file}"; message Scored {{ {kind} x = 1; int32 label = 2; int32 prediction = 3; }}'
    )
    message = registry.holds("PROTOBUF", text) + b"\0" + nested(1, value) + b"\x10\x01"
    return decoder_for(registry, **options).records([message])[0]


@pytest.mark.parametrize(
    "value",
    [
        timestamp_pb2.Timestamp(seconds=LARGEST_LONG),
        duration_pb2.Duration(seconds=1, nanos=-1),
        any_pb2.Any(type_url="types/shop.Unknown", value=b"\x08\x01"),
    ],
    ids=lambda value: value.DESCRIPTOR.name,
)
def test_a_protobuf_value_that_cannot_be_converted_is_missing(registry, value):
    record = protobuf_record(registry, value.DESCRIPTOR.file.name, value.DESCRIPTOR.full_name, value)
    assert record == {"features": {"x": None}} | CLASSES


def test_one_such_value_leaves_the_rest_of_a_struct(registry):
    value = struct_pb2.Struct()
    value.update({"a": 0.5, "more": [{"odd": float("nan")}, "b"]})
    record = protobuf_record(registry, "google/protobuf/struct.proto", "google.protobuf.Struct", value, features=("x",))
    assert record == {"features": {"a": 0.5, "more": [{"odd": None}, "b"]}} | CLASSES


@pytest.mark.parametrize(("unscaled", "scale", "number"), [(-1250, 2, -12.5), (3, -2, 300.0), (1, 2**31 - 1, 0.0)])
def test_confluents_decimal_is_a_number(registry, unscaled, scale, number):
    value = Decimal(value=unscaled.to_bytes(2, signed=True), scale=scale)
    record = protobuf_record(registry, "confluent/type/decimal.proto", "confluent.type.Decimal", value)
    assert record == {"features": {"x": number}} | CLASSES


def test_proto_text_is_compiled_with_its_references(registry):
    registry.holds("PROTOBUF", 'syntax = "proto3"; package shop; message Inputs { double a = 1; }', "shop/in.proto")
    text = """syntax = "proto3";  // For the café. import "gone.proto";
        package shop;
        import "shop/in.proto";
        import "confluent/meta.proto";
        message Other {}
        message Scored {
          Inputs features = 1;
          int32 label = 2 [(confluent.field_meta).doc = "the truth"];
          int32 prediction = 3;
        }"""
    header = registry.holds("PROTOBUF", text, references=["shop/in.proto"])
    message = header + b"\x02\x02" + b"\x0a\x09\x09" + struct.pack("<d", 0.25) + b"\x10\x01"
    cut, whole = decoder_for(registry).records([message[:12], message])
    assert whole == {"features": {"a": 0.25}} | CLASSES
    assert cut.raw == message[:12]


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("PROTOBUF", 'syntax = "proto3"; message Scored { Absent a = 1; }', "protoc refuses.*Absent"),
        ("PROTOBUF", 'syntax = "proto3"; import "absent.proto";', "imports absent.proto"),
        ("AVRO", json.dumps(avro_record(a="Absent")), "Absent"),
    ],
)
def test_an_unusable_schema_is_not_held_against_a_record(registry, kind, text, cause):
    with pytest.raises(RegistryError, match=f"cannot use schema 1 .*{cause}"):
        decoder_for(registry).records([registry.holds(kind, text) + b"\0\x10\x01"])


def in_a_context(registry, topic, **types):
    """Gives id 1 to the topic's schema in a context of its own, and to a stranger's in the default one."""
    if not registry.schemas:
        registry.holds("AVRO", json.dumps(avro_record(other="int")))
    registry.contexts[f"{topic}-value"] = [{"schema": json.dumps(schema := avro_record(**types))}]
    return lambda **record: b"\0\0\0\0\1" + avro_bytes(schema, record)


def test_an_id_is_looked_up_under_the_topics_subject_and_then_alone(registry):
    message = in_a_context(registry, "scores", label="int", prediction="int")(**CLASSES)
    assert decoder_for(registry, "scores").fields(message) == CLASSES
    assert decoder_for(registry, "named-by-record").fields(message) == {"other": 1}


def test_a_protobuf_descriptor_comes_from_the_same_context(registry):
    message = registry.writer("protobuf")(CLASSES)
    registry.contexts["scores-value"] = registry.schemas.copy()
    registry.schemas[-1] = {"schema": '"int"'}
    assert decoder_for(registry, "scores").records([message]) == [CLASSES]


def send(connection, topic, message):
    ensure_input_topic(connection, topic, 1)
    with Publisher(connection) as publisher:
        publisher.send(topic, message)


def test_each_command_reads_a_topic_in_its_context(run, registry, deployment, connection, topic):
    send(connection, topic, in_a_context(registry, topic, label="int", prediction="int")(**CLASSES))
    option = "--schema-registry", registry.url
    worker = deployment.start("worker", "--role", "monitor", *option)
    summary = run("replay", deployment.address, "--json", *option).events[-1]
    assert (summary["records"], summary["dead_letters"]) == (1, 0)
    run("doctor", "--broker", connection.broker, "--topic", topic, *option)
    deployment.wait_until(lambda: deployment.committed("monitor") == [1])
    deployment.stop(worker)
    assert deployment.events("dead-letters") == []
    assert [request.path for request in registry.requests] == [f"/schemas/ids/1?subject={topic}-value"] * 3


def test_each_process_of_a_replay_reads_in_the_topics_context(run, registry, deployment, connection, topic):
    message = in_a_context(registry, topic, label="int", prediction="int")(**CLASSES)
    ensure_input_topic(connection, topic, 2)
    with Publisher(connection) as publisher:
        for partition in range(2):
            publisher.send(topic, message, partition=partition)
    options = "--schema-registry", registry.url, "--no-pool", "--jobs", 2
    summary = run("replay", deployment.address, "--json", *options).events[-1]
    assert (summary["records"], summary["dead_letters"]) == (2, 0)


def test_the_joiner_reads_each_side_in_its_own_context(registry, deployment, connection, topic):
    predictions, labels = f"{topic}-predictions", f"{topic}-labels"
    send(
        connection,
        predictions,
        in_a_context(registry, predictions, id="string", prediction="int")(id="a", prediction=0),
    )
    send(connection, labels, in_a_context(registry, labels, label="int", id="string")(id="a", label=1))
    sides = "--predictions-topic", predictions, "--labels-topic", labels
    deployment.start("worker", "--role", "joiner", *sides, "--schema-registry", registry.url)
    deployment.wait_until(lambda: len(registry.requests) >= 2)
    asked = {request.path for request in registry.requests}
    assert asked == {f"/schemas/ids/1?subject={side}-value" for side in (predictions, labels)}


def test_a_worker_stops_before_a_record_whose_schema_it_cannot_use(registry, deployment, connection, topic):
    send(connection, topic, registry.holds("PROTOBUF", "message Scored {") + b"\0\x10\x01")
    worker = deployment.start("worker", "--role", "monitor", "--schema-registry", registry.url)
    deployment.may_fail(worker)
    deployment.wait_until(lambda: worker.poll() is not None or deployment.committed("monitor") == [1])
    assert worker.poll() == 1
    assert "cannot use schema 1" in deployment.log(worker)
    assert deployment.events("dead-letters") == []
    assert deployment.committed("monitor") != [1]
