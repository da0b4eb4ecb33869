"""A broken feature, through a worker on Kafka."""

import itertools

import pytest

from streamproc.kafka.topics import ensure_input_topic
from tests.support.feeds import payments, unlabelled


@pytest.mark.long
def test_a_broken_feature_pages_with_no_label_and_the_labels_update_that_incident(deployment, connection, topic):
    ensure_input_topic(connection, topic, 24)
    records = list(payments(9000, 5000))
    deployment.deal(unlabelled(records[:5500]), itertools.cycle(range(24)))
    deployment.start("worker", "--labels-optional")
    deployment.drain()
    opened = deployment.events("incidents")[0]
    assert (opened["status"], opened["pages"], opened["cause"]) == ("opened", True, "data_fault")
    assert opened["features"] == ["amount"]

    deployment.deal(unlabelled(records[5500:]) + records, itertools.cycle(range(24)))
    deployment.drain()
    _, *later = deployment.events("incidents")
    assert {(event["incident_id"], event["status"]) for event in later} == {(opened["incident_id"], "updated")}
    assert any("harm" in event["changed"] for event in later)
