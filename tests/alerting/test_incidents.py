"""`watch --notify incidents`: what notifies, and what each receiver gets."""

import json
from datetime import UTC, datetime

import pytest

from streamproc.alerting.alertmanager import as_alert
from streamproc.alerting.incidents import is_news
from streamproc.alerting.notifications import about_incident
from streamproc.events import Incident
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_incidents_topic, ensure_input_topic, ensure_output_topics
from streamproc.state.envelope import pack_bare, unpack_bare
from streamproc.state.watch import Incidents, WatchProgress
from tests.alerting.outcomes import dead_letter, incident, outcome, remedy
from tests.support.mock_http import mock_server
from tests.test_schemas import validator

OPENED, UPDATED = incident(), incident("updated", 1, cause="data_fault")
RESOLVED = incident("resolved", 2, cause="data_fault")
QUIET = incident(pages=False)
MUTED, UNMUTED = incident("updated", 3, muted_until="2030-01-01T00:00:00Z"), incident("updated", 4, changed=["pages"])


@pytest.mark.parametrize(
    ("stream", "news"),
    [
        ([OPENED, UPDATED, RESOLVED], [OPENED, RESOLVED]),
        ([OPENED, OPENED, UPDATED, RESOLVED] * 2, [OPENED, RESOLVED]),
        ([QUIET, UPDATED, QUIET, UPDATED, RESOLVED], [UPDATED, RESOLVED]),
        ([QUIET, incident("resolved", 2, pages=False)], []),
        ([RESOLVED, UPDATED], []),
        ([OPENED, RESOLVED, remedy("v1")], [OPENED, RESOLVED]),
        ([remedy("v1")], []),
        ([OPENED, MUTED, remedy("v1"), UNMUTED, RESOLVED], [OPENED, UNMUTED, RESOLVED]),
        ([MUTED, RESOLVED], []),
        ([MUTED, UNMUTED], [UNMUTED]),
        ([OPENED, other := incident(incident_id="other"), RESOLVED], [OPENED, other, RESOLVED]),
    ],
)
def test_an_incident_notifies_when_it_first_pages_and_when_that_ends(stream, news):
    stored, found = pack_bare(WatchProgress({})), []
    for event in stream:
        progress = unpack_bare(WatchProgress, "progress", stored)
        found += [event] * is_news(progress.incidents, event, 0)
        stored = pack_bare(progress)
    assert found == news


def test_a_late_remedy_is_added_to_what_is_repeated_and_takes_nothing_back():
    incidents = Incidents()
    for event in (OPENED, incident("updated", 5, extra_errors=900), remedy("v1")):
        is_news(incidents, event, 0)
    latest = Incident.model_validate_json(incidents.announced["first"].latest)
    assert (latest.extra_errors, latest.remedy) == (900, "v1")


def test_two_open_incidents_of_one_model_are_two_alerts():
    now = datetime.now(UTC)
    first, second = (as_alert(about_incident(each, 0), now) for each in (OPENED, incident(incident_id="other")))
    assert first["labels"] != second["labels"]


@pytest.mark.parametrize("skew", [-3600, 0, 3600])
def test_a_resolution_has_the_labels_of_its_opening_and_has_ended(skew):
    now = datetime.now(UTC)
    opening, resolution = (as_alert(about_incident(each, now.timestamp() + skew), now) for each in (OPENED, RESOLVED))
    assert opening["labels"] == resolution["labels"]
    assert (opening["annotations"]["cause"], resolution["annotations"]["cause"]) == ("concept", "data_fault")
    assert opening["startsAt"] <= now.isoformat() < opening["endsAt"]
    assert resolution["startsAt"] <= resolution["endsAt"] < now.isoformat()


@pytest.fixture
def publish(connection, topic):
    ensure_input_topic(connection, topic, 2)
    ensure_output_topics(connection, topic)
    ensure_incidents_topic(connection, topic)

    def publish(*batch):
        with Publisher(connection) as publisher:
            for event in batch:
                publisher.publish(event, topic)

    return publish


def test_each_watcher_gets_only_what_it_asked_for_and_a_restart_repeats_nothing(deployment, publish):
    publish(outcome(), QUIET, UPDATED, *(dead_letter(deployment.topic, offset) for offset in range(100)))
    with mock_server(lambda _: [200]) as server:

        def start(name, *options):
            options += ("--webhook", f"{server.url}/{name}", "--group", name, "--from-beginning")
            return deployment.start("watch", *options)

        def bodies(name):
            return [json.loads(request.body) for request in server.requests if request.path == f"/{name}"]

        old, new = start("old"), start("new", "--notify", "incidents", "--json")
        program = deployment.start("watch", "--json", "--all", "--from-beginning")
        deployment.wait_until(lambda: deployment.log(new).count("Notified") == 2 and "updated" in deployment.log(old))
        deployment.stop(new)
        assert '{"type":"incident"' in deployment.log(new)
        last = incident(incident_id="last")
        publish(QUIET, UPDATED, RESOLVED, last)
        start("new", "--notify", "incidents")
        deployment.wait_until(lambda: len(bodies("new")) >= 4 and len(bodies("old")) >= 2)
        deployment.wait_until(lambda: "resolved" in deployment.log(old) and '"drift"' in deployment.log(program))
        told = [(body["id"], body["status"]) for body in bodies("new") if body["type"] != "dead_letter_flood"]
        assert told == [(UPDATED.id, "opened"), (RESOLVED.id, "resolved"), (last.id, "opened")]
        assert sorted(body["type"] for body in bodies("old")) == ["dead_letter_flood", "drift"]
        assert '"incident"' not in deployment.log(program)
        for body in bodies("old") + bodies("new"):
            validator("webhook").validate(body)


def test_only_a_watcher_that_needs_the_incidents_topic_stops_without_it(deployment, run, monkeypatch):
    connection, topic = deployment.connection, deployment.topic
    for name in (topic, f"{topic}.alerts"):
        ensure_input_topic(connection, name, 1)
    with Publisher(connection) as publisher:
        publisher.send(f"{topic}.alerts", outcome().to_json())
    watcher = deployment.start("watch", "--from-beginning")
    deployment.wait_until(lambda: "changed near offset" in deployment.log(watcher))
    assert "Incidents are not shown" in deployment.log(watcher)
    monkeypatch.setattr("streamproc.cli.watch._CREATION_SECONDS", 0)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    result = run("watch", "--broker", connection.broker, "--topic", topic, "--notify", "incidents")
    assert result.status == 1
    assert f"'{topic}.incidents' does not exist" in result.err


def test_alertmanager_hears_again_of_an_open_incident_and_then_of_its_end(deployment, publish):
    with mock_server(lambda _: [200]) as server:

        def start(path):
            options = "--notify", "incidents", "--webhook-format", "alertmanager", "--from-beginning"
            return deployment.start("watch", "--webhook", server.url + path, *options)

        def alerts(path):
            return [alert for request in server.requests if request.path == path for alert in json.loads(request.body)]

        publish(OPENED)
        watcher = start("/before")
        deployment.wait_until(lambda: "Notified" in deployment.log(watcher))
        deployment.stop(watcher)
        start("/after")
        deployment.wait_until(lambda: alerts("/after"))
        publish(UPDATED, RESOLVED)
        deployment.wait_until(lambda: alerts("/after")[-1]["endsAt"] < datetime.now(UTC).isoformat())
        opening, repeat, resolution = alerts("/before")[0], alerts("/after")[0], alerts("/after")[-1]
        assert opening["labels"] == repeat["labels"] == resolution["labels"]
        assert opening["startsAt"] == repeat["startsAt"]
        assert datetime.now(UTC).isoformat() < opening["endsAt"] < repeat["endsAt"]
