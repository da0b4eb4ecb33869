"""Today's code opens all that the releases stored, and carries on as they did."""

import json
import tarfile

import numpy as np
import pytest

import streamproc
from tests.compatibility import driver, inputs
from tests.compatibility.released import (
    FOLDER,
    PROFILES,
    RELEASES,
    SECOND,
    as_bytes,
    assert_holds,
    assert_same_events,
    folder_of,
    load,
)


def of_all_releases(name):
    return {f"{release}-{kind}": each for release in RELEASES for kind, each in load(name, release).items()}


EVENTS, WEBHOOKS, MODELS = map(of_all_releases, ("events.json", "webhooks.json", "models.json.gz"))
WATCH = load("watch.json")


@pytest.fixture(scope="module")
def messages():
    return inputs.scored_messages()


def candidates_in(events):
    return [json.dumps(event) for event in events if event["type"] == "candidate"]


@pytest.mark.parametrize("profile", PROFILES)
def test_the_monitor_carries_on_with_its_open_suspicion(profile, messages):
    frozen = load(f"agents-{profile}.json.gz")
    monitor = driver.open_monitor(profile, as_bytes(frozen["monitor"]))
    assert (monitor.next_offset, monitor.notes) == (frozen["monitor_next_offset"], [])
    events = driver.feed_monitor(monitor, messages, monitor.next_offset, len(messages))
    assert_same_events(profile, events, frozen["monitor_events"])
    skipped = len(inputs.UNUSABLE), len(inputs.TOMBSTONES)
    assert (monitor.records, monitor.dead_letters, monitor.tombstones) == (len(messages) - sum(skipped), *skipped)


@pytest.mark.parametrize("profile", PROFILES)
def test_the_validator_carries_on_with_its_lineage_and_the_released_candidates(profile, messages):
    frozen = load(f"agents-{profile}.json.gz")
    stored = driver.open_validator(profile, as_bytes(frozen["validator"]))
    assert (stored.next_offset, stored.notes) == (frozen["validator_next_offset"], [])
    candidates = frozen["in_flight"] + candidates_in(frozen["monitor_events"])
    events = [event for candidate in candidates for event in driver.validate(stored, candidate, messages)]
    assert_same_events(profile, events, frozen["validator_events"])


@pytest.mark.parametrize("profile", PROFILES)
def test_both_carry_on_through_restarts_that_mix_released_entries_with_new_ones(profile, messages):
    frozen = load(f"agents-{profile}.json.gz")
    monitor_entries, validator_entries = as_bytes(frozen["monitor"]), as_bytes(frozen["validator"])
    candidates, events = frozen["in_flight"], []
    # The first run takes one record, and so rewrites only one of the two streams.
    for stop in (frozen["monitor_next_offset"] + 1, 5000, len(messages)):
        monitor = driver.open_monitor(profile, monitor_entries)
        candidates += candidates_in(driver.feed_monitor(monitor, messages, monitor.next_offset, stop))
        monitor_entries |= monitor.checkpoint()
    for candidate in candidates:
        stored = driver.open_validator(profile, validator_entries)
        events += driver.validate(stored, candidate, messages)
        validator_entries |= stored.checkpoint(stored.next_offset + 1)
    assert_same_events(profile, events, frozen["validator_events"])


def assert_joins_as_released(store, progress, frozen):
    assert progress.topic_ids == frozen.get("topic_ids", {})
    assert (progress.positions, progress.join.waiting) == (with_numbered_partitions(frozen), frozen["waiting"])
    assert_holds(driver.join(store, progress, inputs.join_messages()[frozen["next_message"] :]), frozen["then"])


def with_numbered_partitions(frozen):
    return {topic: {int(number): at for number, at in each.items()} for topic, each in frozen["positions"].items()}


@pytest.mark.parametrize("release", RELEASES)
def test_the_joiner_carries_on_from_its_store(release, tmp_path):
    (tmp_path / "rocksdb-1").mkdir()
    with tarfile.open(folder_of(release) / "joiner-store.tar.gz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    with driver.open_join_store(tmp_path) as store:
        assert_joins_as_released(store, driver.progress_in_store(store), load("joiner.json.gz", release))


@pytest.mark.parametrize("release", RELEASES)
def test_the_joiner_carries_on_from_its_changelog(release, connection, topic, tmp_path):
    frozen = load("joiner.json.gz", release)
    entries = [(key.encode(), bytes.fromhex(entry)) for key, entry in frozen["changelog"].items()]
    driver.publish(connection, topic, entries)
    with driver.open_join_store(tmp_path) as store:
        assert_joins_as_released(store, driver.restore_join_store(connection, topic, store), frozen)


def test_joiners_that_share_keep_their_partitions():
    frozen = load("join-plan.json", SECOND)
    assert_holds(driver.read_join_plan(frozen["plan"]), frozen["plan_fields"])
    assert_holds(driver.share_in_mark(frozen["mark"]), frozen["share"])


def test_watch_repeats_no_notification_and_misses_none():
    progress = driver.open_watch_progress(WATCH["stored"])
    found = [driver.outcome_notifies(progress, each["event"], each["times"]) for each in WATCH["outcomes"]]
    found += [driver.letter_notifies(progress, each["time"], each["threshold"]) for each in WATCH["letters"]]
    assert found == [each["notifies"] for each in WATCH["outcomes"] + WATCH["letters"]]


def test_watch_finds_its_positions(connection, topic):
    driver.publish(connection, topic, [(b"progress", WATCH["stored"].encode())])
    assert driver.load_watch_progress(connection, topic).positions == with_numbered_partitions(WATCH)


def test_watch_resolves_the_incident_that_it_announced_and_repeats_no_page():
    frozen = load("watch.json", SECOND)
    progress = driver.open_watch_progress(frozen["stored"])
    assert (progress.positions, progress.topic_ids) == (with_numbered_partitions(frozen), frozen["topic_ids"])
    # Alertmanager knows an alert by its labels, so other ones would page again.
    assert [[alert["labels"], alert["startsAt"]] for alert in driver.alerts_still_open(progress)] == frozen["open"]
    found = [driver.incident_notifies(progress, each["event"]) for each in frozen["incidents"]]
    assert found == [each["notifies"] for each in frozen["incidents"]]
    assert not driver.alerts_still_open(progress)


def test_a_digest_gives_its_records_and_candidates():
    frozen = load("digest.json.gz", SECOND)
    found, messages = driver.read_digest(frozen["stored"]), inputs.digested_messages()
    assert (found["partition"], found["next_offset"]) == (inputs.PARTITION, len(messages))
    assert [row["offset"] for row in found["rows"]] == list(range(frozen["first_offset"], len(messages)))
    assert_holds(found["candidates"], frozen["candidates"])
    latest_time, right = None, []
    for row in found["rows"]:
        _, timestamp, value = messages[row["offset"]]
        record = json.loads(value)
        assert (row["label"], row["timestamp"]) == (record.get("label"), timestamp)
        assert all(row[name] == record[name] for name in ("prediction", "model", "model_version"))
        assert row["score"] == pytest.approx(record["score"], abs=1e-3)
        # The release kept the times of other records than it drew, so a drawn one takes the latest before it.
        latest_time = str(record["time"]) if row["offset"] in frozen["with_time"] else latest_time
        if row["features"]:
            assert_holds(row["features"], record["features"])
            assert row["time"] == latest_time
        right += [row["offset"]] * (row["label"] in (None, row["prediction"]))
    # It also kept the features of every error. Those that were not drawn would make the sample unfair.
    drawn, kept = {row["offset"] for row in found["rows"] if row["features"]}, set(frozen["with_features"])
    assert kept.intersection(right) < drawn < kept


def test_a_reference_gives_its_rows():
    frozen = load("reference.json.gz", SECOND)
    rows = driver.reference_rows(frozen["stored"])
    assert len(rows) == frozen["count"]
    assert_holds(rows[: len(frozen["first_rows"])], frozen["first_rows"])


@pytest.mark.parametrize("kind", EVENTS)
def test_an_event_keeps_its_fields_and_its_key(kind):
    event = driver.read_event(EVENTS[kind]["value"])
    assert_holds(json.loads(event.to_json()), json.loads(EVENTS[kind]["value"]))
    if event.type != "summary":
        assert event.key.decode() == EVENTS[kind]["key"]


@pytest.mark.parametrize("kind", WEBHOOKS)
def test_a_webhook_body_keeps_all_but_its_wording(kind):
    def without_wording(bodies):
        texts = (bodies["json"]["text"], bodies["slack"]["text"])
        assert all(inputs.TOPIC in text for text in texts)
        if alert := bodies.get("alertmanager"):
            assert inputs.TOPIC in alert["annotations"]["summary"]
            bodies = bodies | {
                "alertmanager": alert | {"annotations": alert["annotations"] | {"summary": "", "description": ""}}
            }
        return json.loads(
            json.dumps(bodies), object_hook=lambda part: part | {"text": ""} if part.get("text") in texts else part
        )

    assert_holds(without_wording(driver.webhook_bodies(EVENTS[kind]["value"])), without_wording(WEBHOOKS[kind]))


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_gives_the_same_scores_from_its_event_and_from_a_file(kind, tmp_path):
    frozen = MODELS[kind]
    (path := tmp_path / "model.json").write_text(json.dumps(json.loads(frozen["event"])["classifier"]))
    for model in map(streamproc.load_model, (frozen["event"], path)):
        given = frozen["rows"], frozen.get("own_scores")
        np.testing.assert_allclose(model.decision_function(*given), frozen["scores"], rtol=1e-4, atol=1e-5)
        assert model.predict(*given).tolist() == frozen["predictions"]


def test_a_settings_file_gives_the_same_events(run, tmp_path, messages):
    source = inputs.write_lines(tmp_path / "scores.jsonl", messages)
    kinds = load("events.json")
    events = run("replay", source, "--json", "--config", FOLDER / "settings.toml").events
    assert_same_events("paper", [event for event in events if event["type"] in kinds], load("settings-events.json.gz"))


@pytest.mark.parametrize(
    "changed", [{"n": 1}, {"n": 2, "a": [{"p": 0.5}]}, {"n": 1, "a": []}, {"n": 1, "a": [{"p": 0.501}]}]
)
def test_the_comparison_allows_additions_only(changed):
    released = {"n": 1, "a": [{"p": 0.5}]}
    assert_holds({"n": 1, "a": [{"p": 0.5, "new": 1}], "new": 1}, released)
    with pytest.raises(AssertionError):
        assert_holds(changed, released)
