"""The other contenders, each as its own manual would have it written. Each prints one figure.

It imports nothing of streamproc, so that it can run in another environment.
"""

import os
import sys
import time
import uuid

import orjson

_WARM_UP_RECORDS, _CLOCK_EVERY = 5000, 1000
FEATURES = [f"f{number}" for number in range(10)]


class Stopwatch:
    """Prints the records a second and ends the process, at the topic's end or when time is up. Start-up is left out."""

    def __init__(self, records, seconds):
        self._records, self._seconds = int(records), float(seconds)
        self._count, self._due, self._start = 0, _WARM_UP_RECORDS, None

    def add(self, records=1):
        self._count += records
        if self._count >= self._due:
            now, self._due = time.perf_counter(), min(self._count + _CLOCK_EVERY, self._records)
            started, skipped = self._start = self._start or (now, self._count)
            if now - started > self._seconds or self._count >= self._records:
                # On a line of its own, since Faust writes terminal codes.
                os.write(1, b"\n%d\n" % ((self._count - skipped) / (now - started)))
                os._exit(0)


def bare_consumer(broker, topic, *limits):
    """It parses each record and does nothing with it."""
    from confluent_kafka import Consumer

    # librdkafka's default is to pause for a second whenever its queue is full.
    settings = {"auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 5}
    consumer = Consumer({"bootstrap.servers": broker, "group.id": uuid.uuid4().hex, **settings})
    consumer.subscribe([topic])
    stopwatch = Stopwatch(*limits)
    while True:
        messages = consumer.consume(1000, 0.1)
        for message in messages:
            orjson.loads(message.value())
        stopwatch.add(len(messages))


def transaction_class():
    """What protoc would generate for the records with a team's own names."""
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    types = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="transaction.proto", syntax="proto3")
    message = file.message_type.add(name="Transaction")
    fields = dict.fromkeys(("txn_id", "created_at"), types.TYPE_STRING)
    fields |= dict.fromkeys((*FEATURES, "risk"), types.TYPE_DOUBLE)
    for number, (name, kind) in enumerate(fields.items(), 1):
        message.field.add(name=name, number=number, type=kind)
    message.field.add(name="outcome", number=len(fields) + 1, type=types.TYPE_MESSAGE, type_name=".Outcome")
    file.message_type.add(name="Outcome").field.add(name="is_fraud", number=1, type=types.TYPE_BOOL)
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Transaction"))


def quix_deserialiser(kind, registry):
    if kind not in ("avro", "protobuf"):
        return "json"
    from quixstreams.models import SchemaRegistryClientConfig
    from quixstreams.models.serializers.avro import AvroDeserializer
    from quixstreams.models.serializers.protobuf import ProtobufDeserializer

    config = {"schema_registry_client_config": SchemaRegistryClientConfig(url=registry)}
    if kind == "avro":
        return AvroDeserializer(**config)
    return ProtobufDeserializer(transaction_class(), preserving_proto_field_name=True, **config)


def quix_streams(kind, registry, broker, topic, *limits):
    """The detector is in memory only, which spares it the cost of stored state."""
    from quixstreams import Application
    from river.drift import ADWIN

    app = Application(
        broker,
        consumer_group=uuid.uuid4().hex,
        auto_offset_reset="earliest",
        consumer_extra_config={"fetch.queue.backoff.ms": 5},
        loglevel="ERROR",
    )
    detector, stopwatch = ADWIN(), Stopwatch(*limits)

    def watch(record):
        detector.update(record["label"] != record["prediction"])
        stopwatch.add()

    def watch_own(record):
        detector.update(record["outcome"].get("is_fraud", False) != (record.get("risk", 0) >= 0.5))
        stopwatch.add()

    records = app.dataframe(app.topic(topic, value_deserializer=quix_deserialiser(kind, registry)))
    records.update(watch if kind == "standard" else watch_own)
    app.run()


def faust_agent(broker, topic, *limits):
    """One event for each record, with no detector and no table."""
    import faust

    app = faust.App(uuid.uuid4().hex, broker=f"kafka://{broker}", web_enabled=False, topic_disable_leader=True)
    stopwatch = Stopwatch(*limits)

    @app.agent(app.topic(topic, value_serializer="json"))
    async def watch(records):
        async for _ in records:
            stopwatch.add()

    faust.Worker(app, loglevel="error", quiet=True, redirect_stdouts=False).execute_from_commandline()


def menelaus_lfr(path, seconds):
    """Records a second at the paper's settings. They include its burn-in of 50 records, which costs next to nothing."""
    from menelaus.concept_drift import LinearFourRates

    detector = LinearFourRates(time_decay_factor=0.9, warning_level=0.01, detect_level=0.0001)
    with open(path, "rb") as file:
        pairs = orjson.loads(file.read())
    started, count = time.perf_counter(), 0
    while count < len(pairs) and time.perf_counter() - started < float(seconds):
        detector.update(*pairs[count])
        count += 1
    print(count / (time.perf_counter() - started))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
