"""A worker's metrics for records that have no label."""

import itertools

import numpy as np
import pytest

from streamproc.kafka.topics import ensure_input_topic
from tests.support.scored import binary


def test_a_worker_shows_the_estimate_and_publishes_none(deployment, connection, topic):
    ensure_input_topic(connection, topic, 1)
    stream = binary(np.full(8200, 5.0), 1)
    records, worker = stream.records(3000), deployment.start("worker", "--labels-optional")

    def shown(name, **labels):
        return [sample.value for sample in deployment.samples(worker, f"streamproc_{name}", **labels)]

    deployment.deal(records[:3040], itertools.repeat(0))
    deployment.wait_until(lambda: shown("estimated_accuracy") and shown("unlabelled_records_total") == [40])
    deployment.deal(records[3040:], itertools.repeat(0))
    deployment.drain()
    deployment.wait_until(lambda: shown("estimated_accuracy_low")[0] > 0.86)
    deployment.wait_until(lambda: shown("unlabelled_records_total") == [5200])
    assert shown("estimated_accuracy_low") < shown("estimated_accuracy") < shown("estimated_accuracy_high")
    assert shown("estimated_rate", model="default") == pytest.approx([0.895] * 4, abs=0.04)
    assert shown("events_total", type="estimate") == []
