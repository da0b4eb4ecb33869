"""A team's week with a classifier and a regression on one topic. Kafka's timestamps make it pass in a minute."""

import json
import time

import numpy as np
import pandas as pd
from confluent_kafka import Producer

import streamproc
from streamproc.kafka.connection import Connection
from streamproc.kafka.control import ControlFeed
from streamproc.kafka.topics import ensure_input_topic
from tests.judge.traffic import Traffic
from tests.shipping import manual
from tests.streams import as_messages, write_json_lines
from tests.support.mock_http import mock_server

HISTORY, LIVE, GAP = 4000, 6000, 80_000
NULL_FROM, FLIPS_FROM, SILENT_FROM = 500, 2600, 5500


def week():
    """For each step, a payment and a trip."""
    traffic, random = Traffic(HISTORY + LIVE), np.random.default_rng(1)
    traffic.spoil("amount", traffic.between(HISTORY + NULL_FROM), np.nan)
    traffic.spoil("trust", traffic.between(HISTORY + FLIPS_FROM), traffic.table["trust"] * 100)
    trips = [
        {"model": "trips", "features": {"km": km}, "prediction": 3 * km, "label": round(3 * km + error)}
        for km, error in zip(
            random.integers(1, 40, HISTORY + LIVE).tolist(), random.normal(0, 4, HISTORY + LIVE), strict=True
        )
    ]
    return list(zip(traffic.records(model="fraud"), trips, strict=True))


def test_a_teams_week(deployment, connection, topic, tmp_path, run):
    steps, where = week(), {"broker": connection.broker, "topic": topic}
    flags, baseline = ("--broker", connection.broker, "--topic", topic), tmp_path / "baseline"
    (config := tmp_path / "streamproc.toml").write_text('[models.trips]\ntask = "regression"\n')
    history = write_json_lines(tmp_path / "history.jsonl", [each for step in steps[:HISTORY] for each in step])
    assert not run("replay", history, "--config", config, "--save-baseline", baseline, "--json").of_type("incident")
    ensure_input_topic(connection, topic, 3)
    producer, start = Producer(connection.confluent()), round(1000 * time.time()) - LIVE * GAP

    def live(first, end):
        for step in range(first, end):
            for message in as_messages(steps[HISTORY + step][: 1 + (step < SILENT_FROM)]):
                producer.produce(topic, message, partition=step % 3, timestamp=start + step * GAP)
        assert not producer.flush(30)

    def event(**fields):
        return deployment.wait_until(
            lambda: next((each for each in deployment.events("incidents") if fields.items() <= each.items()), None)
        )

    def start_worker():
        return deployment.start("worker", "--role", "monitor", "--config", config, "--baseline", baseline)

    with mock_server(lambda _: [200]) as pager:

        def paged(count):
            deployment.wait_until(lambda: len(pager.requests) >= count)
            return [
                (body["incident_id"], body["status"]) for body in (json.loads(each.body) for each in pager.requests)
            ]

        live(0, 1000)
        worker = start_worker()
        deployment.start(
            "watch", "--webhook", pager.url, "--notify", "incidents", "--from-beginning", "--model", "fraud"
        )
        ((first, _),) = paged(1)
        assert event(incident_id=first, pages=True)["features"] == ["amount"]
        assert run("status", *flags).status == 3

        assert run("ack", first[:8], *flags, "--by", "ana", "--reason", "the feed is down").status == 0
        streamproc.mute(first, duration="1h", by="ana", **where)
        event(note="mute by ana", acknowledged_by="ana")
        worker.kill()
        worker.wait()
        live(1000, 4000)
        worker = start_worker()
        second = paged(2)[1][0]
        assert event(incident_id=second, pages=True, muted_until=None)["features"] == ["trust"]
        assert "--baseline is not used" in deployment.log(worker)
        deployment.drain("monitor", "pool")
        fraud, trips = streamproc.status(**where)
        assert [(each.acknowledged_by, bool(each.muted_until)) for each in fraud.incidents] == [
            ("ana", True),
            (None, False),
        ]
        assert (fraud.pages, fraud.records, trips.pages, trips.loss.name) == (True, 4000, False, "absolute_error")

        (written,) = run("export", second, *flags, "--out", tmp_path / "since.parquet", "--json").events
        table = pd.read_parquet(written["path"])
        assert 4000 - FLIPS_FROM - 100 <= len(table) <= 4000 - FLIPS_FROM + 100
        assert table.label.tolist() == [
            each["label"] for each, _ in steps[HISTORY + 4000 - len(table) : HISTORY + 4000]
        ]
        assert written["features"] == list(steps[0][0]["features"])
        (job,) = [code for page, code in manual.python_examples() if page == "runbook.md"]
        exec(job.replace(manual.BROKER, connection.broker).replace(manual.TOPIC, topic), names := {})
        body = json.loads(pager.requests[1].body)
        assert names["on_notification"](body, tmp_path) is None
        body["event"]["cause"] = "concept"
        assert len(names["on_notification"](body, tmp_path).classes_) == 2

        assert run("accept", second, *flags).status == 0
        assert run("mute", first, *flags, "--for", "2s").status == 0
        assert paged(4)[2:] == [(second, "resolved"), (first, "opened")]
        assert "resolved already" in run("ack", second, *flags).err

        live(4000, LIVE)
        silence = event(signal="records_stopped", model="trips")
        assert silence["change_timestamp"] == start + (SILENT_FROM - 1) * GAP
        streamproc.forget("trips", **where)
        event(incident_id=silence["incident_id"], resolution="accepted")
        assert [each.model for each in streamproc.status(**where)] == ["fraud"]
        assert len(paged(4)) == 4


def test_with_no_right_to_the_control_topic_there_is_a_warning_and_no_command(secured_kafka, topic, caplog):
    ensure_input_topic(Connection(broker=secured_kafka.address("PLAINTEXT")), f"{topic}.control", 1)
    login = secured_kafka.add_user(topic)
    secured_kafka.allow(topic, "TOPIC", topic, "READ")
    assert ControlFeed(Connection(**login), topic).take_new() == []
    assert f"Going on without ack, mute and accept, since not allowed to use the topic '{topic}.control'" in caplog.text
