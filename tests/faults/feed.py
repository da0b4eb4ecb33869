"""A live, transactional feed with aborted batches and unusable records, which can stop at a chosen moment."""

import json
import queue
import random
import threading
from collections import Counter, deque
from contextlib import contextmanager, suppress

from confluent_kafka import KafkaException, Producer

from streamproc.decoding.batch import Batch
from streamproc.events import Suspected
from streamproc.monitor.monitor import Monitor
from tests.faults.patience import wait_until
from tests.streams import as_messages, drifting_stream
from tests.support.harness import PATIENCE

_CONCEPT_RECORDS = 1500
_TICK_SECONDS = 0.5
ABORTED = json.dumps({"label": 1, "prediction": 0, "model": "aborted"}).encode()


def script(settings, seed):
    """One partition's messages without end, each with the moment that the monitor is in just after it, or None.

    A busy and a quiet model share the partition, and change at times of their own.
    """
    generator, monitor, sent = random.Random(seed), Monitor(settings, "script", 0), 0
    while True:
        streams = {}
        for model, concepts in (("busy", 4), ("quiet", 2)):
            changes = [(n + 1) * _CONCEPT_RECORDS - generator.randrange(700) for n in range(concepts)]
            records = drifting_stream(concepts * _CONCEPT_RECORDS, changes, seed=generator.random(), model=model)
            streams[model] = deque(as_messages(records))
        order = [model for model, messages in streams.items() for _ in messages]
        generator.shuffle(order)
        messages = [b"unusable" if generator.random() < 0.003 else streams[model].popleft() for model in order]
        moments = {}
        for event in monitor.process(Batch.of(range(sent, sent + len(messages)), messages)):
            if isinstance(event, Suspected):
                moments[event.detected_offset + generator.randrange(10)] = "window"
                if event.warning_offset < event.detected_offset:
                    moments[generator.randrange(event.warning_offset, event.detected_offset)] = "warning"
        yield from ((message, moments.get(offset)) for offset, message in enumerate(messages, sent))
        sent += len(messages)


class Feed:
    def __init__(self, connection, topic, settings, seed, partitions, tick_records):
        self._connection, self._topic, self._settings, self._seed = connection, topic, settings, seed
        self.partitions, self._tick_records = partitions, tick_records
        self.aborted_batches = 0
        self.usable = Counter()
        """The usable records that were committed to each partition."""
        self._wanted, self._reached, self._go_on = None, queue.Queue(), threading.Semaphore(0)
        self._stopping, self._failure = threading.Event(), None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._go_on.release()
        wait_until(lambda: not self._thread.is_alive(), "the feed's last transaction")
        self.check()

    def check(self):
        if self._failure:
            raise self._failure

    @contextmanager
    def held_at(self, moment):
        """Stops once a partition is in a "warning" or waits for a "window" to fill, and yields that partition."""
        self._wanted = moment
        try:
            wait_until(lambda: self.check() or not self._reached.empty(), f"the feed to reach a {moment}")
            yield self._reached.get()
        finally:
            self._go_on.release()

    def _run(self):
        try:
            self._feed()
        except Exception as error:
            self._failure = error

    def _feed(self):
        generator, scripts = random.Random(self._seed), []
        while not self._stopping.wait(_TICK_SECONDS):
            if len(scripts) < self.partitions:
                added = range(len(scripts), self.partitions)
                scripts += [script(self._settings, f"{self._seed} {number}") for number in added]
                producer = self._new_producer()
            batch, held = [], None
            for number, messages in enumerate(scripts):
                for _ in range(self._tick_records):
                    message, moment = next(messages)
                    batch.append((number, message))
                    if moment and moment == self._wanted:
                        held, self._wanted = number, None
                        break
            if generator.random() < 0.1:
                self._transact(producer, [(number, ABORTED) for number in range(len(scripts))] * 15, commit=False)
                self.aborted_batches += 1
            while not self._transact(producer, batch, commit=True):
                pass
            self.usable.update(number for number, message in batch if message != b"unusable")
            if held is not None:
                self._reached.put(held)
                self._go_on.acquire()

    def _new_producer(self):
        config = {"transactional.id": self._topic, "transaction.timeout.ms": 300_000, "compression.type": "lz4"}
        producer = Producer(self._connection.confluent() | config)
        _until_answered(producer.init_transactions)
        return producer

    def _transact(self, producer, batch, commit):
        """Whether it was committed."""
        producer.begin_transaction()
        with suppress(_MustAbort):
            for number, message in batch:
                producer.produce(self._topic, message, partition=number)
            producer.flush(PATIENCE)
            if commit:
                _until_answered(producer.commit_transaction)
                return True
        _until_answered(producer.abort_transaction)
        return False


class _MustAbort(Exception):
    pass


def _until_answered(call):
    while True:
        try:
            return call(PATIENCE)
        except KafkaException as error:
            if error.args[0].txn_requires_abort():
                raise _MustAbort from error
            if not error.args[0].retriable():
                raise
