"""A worker of the release is stopped with a suspicion or an incident open, and today's takes over."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.compatibility import driver, inputs
from tests.compatibility.released import COMMIT, OUTCOMES, PROFILES, SECOND, assert_same_events, load
from tests.support.checkout import ROOT, do_without

pytestmark = pytest.mark.long


def environment_of(commit, pytestconfig):
    """Under these variables, `python -m streamproc` and the processes that it starts run the release."""
    command = ["git", "-C", ROOT, "archive", commit, "streamproc"]
    if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True)).returncode:
        do_without(f"needs git, and a clone whose history has the commit {commit}")
    # The files get the same place and times in every run, so numba's cache beside them stays valid.
    folder = pytestconfig.cache.mkdir(commit)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    environment = {"PYTHONPATH": str(folder)}
    asking = [sys.executable, "-P", "-c", "import streamproc; print(streamproc.__file__)"]
    assert subprocess.check_output(asking, env=os.environ | environment, text=True).startswith(str(folder))
    return environment


@pytest.mark.parametrize("profile", PROFILES)
def test_nothing_is_lost(deployment, connection, topic, pytestconfig, run, profile):
    messages, stop = inputs.scored_messages(), load(f"agents-{profile}.json.gz")["monitor_next_offset"]
    driver.publish(connection, topic, [(None, message) for message in messages[:stop]])
    deployment.environment = environment_of(COMMIT, pytestconfig)
    worker = deployment.start("worker", "--profile", profile)
    deployment.drain()
    deployment.stop(worker)
    before = deployment.events()
    assert set(alarms(before, "suspected")) - set(alarms(before, *OUTCOMES)) == {("triage", stop - 1)}
    assert {event["model"] for event in before if event["type"] == "model"} == set(inputs.FLIPS)

    driver.publish(connection, topic, [(None, message) for message in messages[stop:]])
    deployment.environment = {}
    worker = deployment.start("worker", "--profile", profile)
    deployment.drain()

    def total(metric):
        return sum(sample.value for sample in deployment.samples(worker, f"streamproc_{metric}", role="monitor"))

    usable = [offset for offset in range(len(messages)) if offset not in inputs.UNUSABLE + inputs.TOMBSTONES]
    deployment.wait_until(lambda: total("stream_records") >= len(usable))
    assert total("stream_records") == len(usable)
    assert total("records_total") == sum(offset >= stop for offset in usable), "it did not go on from the stop"

    events = deployment.events()
    assert alarms(events, *OUTCOMES) == alarms(events, "suspected")
    assert ("triage", stop - 1) in alarms(events, "drift")
    assert len(deployment.values("alerts")) == len(deployment.events("alerts")), "an alert was sent twice"
    replayed = run("replay", deployment.address, "--json", "--profile", profile).events
    # The worker's events come second, since the release's have fewer fields.
    assert_same_events(profile, settled(replayed), settled(events))


def test_an_open_incident_is_resolved_under_its_id(deployment, connection, topic, pytestconfig):
    stop = inputs.INCIDENTS["null"].stop
    faulty, repaired = (
        [(None, value) for *_, value in inputs.scenario_messages("null", faulty=faulty)] for faulty in (True, False)
    )
    driver.publish(connection, topic, faulty[:stop])
    deployment.environment = environment_of(SECOND, pytestconfig)
    worker = deployment.start("worker", "--labels-optional")
    deployment.drain()
    deployment.stop(worker)
    (opened,) = deployment.events("incidents")
    assert (opened["status"], opened["pages"], "signal" in opened) == ("opened", True, False)

    deployment.environment = {}
    worker = deployment.start("worker", "--labels-optional")
    deployment.wait_until(lambda: deployment.samples(worker, "streamproc_open_incidents", role="pool", pages="true"))
    driver.publish(connection, topic, faulty[stop : stop + 2000])
    deployment.drain()
    assert deployment.events("incidents") == [opened]

    driver.publish(connection, topic, repaired[stop + 2000 : stop + 4000])
    deployment.drain()
    _, last = deployment.events("incidents")
    assert (last["incident_id"], last["status"], last["resolution"]) == (opened["incident_id"], "resolved", "recovered")
    assert (last["pages"], last["cause"], last["features"]) == (True, "data_fault", ["amount"])
    deployment.wait_until(lambda: not deployment.samples(worker, "streamproc_open_incidents"))


def alarms(events, *kinds):
    return sorted((event["model"], event["detected_offset"]) for event in events if event["type"] in kinds)


def settled(events):
    """By type, each in its order, and without those that only a replay gives because its source ends.

    The release had no pool, so a worker's incidents begin at the upgrade, and a replay's before it.
    """
    last_records = range(inputs.LENGTH - len(inputs.FLIPS), inputs.LENGTH)
    return [
        {name: value for name, value in event.items() if name != "incident_id"}
        for kind in ("suspected", *OUTCOMES, "model", "dead_letter")
        for event in events
        if event["type"] == kind and event.get("confirmed_offset", event.get("trained_to_offset")) not in last_records
    ]
