import json
from types import SimpleNamespace

import pytest
import yaml
from jsonschema import Draft202012Validator
from pydantic import SecretStr

from schemas.generate import EVENTS, documents
from streamproc.alerting.notifications import about_change, about_flood, about_incident
from streamproc.alerting.webhook import Webhook
from streamproc.cli.main import main
from streamproc.demo.service import PaymentService
from streamproc.events import PerformanceShift, Unverifiable
from streamproc.records import BadRecord, decode_record
from tests.alerting.outcomes import dead_letter, incident, outcome
from tests.compatibility.released import RELEASES, load
from tests.streams import bad_release_stream, drifting_stream, write_json_lines
from tests.support.checkout import ROOT
from tests.support.mock_http import mock_server

SCHEMAS = ROOT / "schemas"


def validator(name):
    schema = json.loads((SCHEMAS / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_files_are_current():
    stored = {path.name: path.read_text() for path in SCHEMAS.iterdir() if path.suffix in (".json", ".yaml")}
    assert stored == documents(), "run `make schemas`"


@pytest.mark.parametrize("release", RELEASES)
def test_events_that_a_release_stored_validate(release):
    for stored in load("events.json", release).values():
        event = json.loads(stored["value"])
        validator(event["type"]).validate(event)


@pytest.mark.parametrize(("form", "name"), [("json", "webhook"), ("slack", "slack"), ("alertmanager", "alertmanager")])
def test_every_body_that_a_webhook_gets_validates(form, name):
    changes = [outcome(partitions=[0, 1]), outcome(PerformanceShift), outcome(Unverifiable, rates_confirmed=True)]
    notifications = [*map(about_change, changes), about_flood("scores", dead_letter("scores", 7), 100)]
    notifications += [about_incident(incident(status), 0) for status in ("opened", "updated", "resolved")]
    with mock_server(lambda _: [200]) as server:
        for notification in notifications:
            Webhook(SecretStr(server.url), form).deliver(notification)
    assert len(server.requests) == len(notifications)
    for body in (json.loads(request.body) for request in server.requests):
        validator(name).validate(body)
        damaged = [body[0] | {"labels": {}}] if form == "alertmanager" else body | {"event": {}, "blocks": []}
        assert not validator(name).is_valid(damaged)


@pytest.mark.parametrize("release", RELEASES)
def test_bodies_that_a_release_sent_validate(release):
    for bodies in load("webhooks.json", release).values():
        validator("webhook").validate(bodies["json"])
        validator("slack").validate(bodies["slack"])


def test_the_asyncapi_document_refers_to_every_published_message():
    messages = yaml.safe_load((SCHEMAS / "asyncapi.yaml").read_text())["components"]["messages"]
    assert messages.keys() == EVENTS.keys() - {"summary", "estimate"} | {"record", "command"}
    assert all((SCHEMAS / message["payload"]["$ref"]).is_file() for message in messages.values())


def test_every_type_of_event_is_emitted_and_validates(tmp_path, capsys):
    drifting = drifting_stream(5000, [2500], seed=5)
    replays = [
        ([*drifting, {"label": 1}], []),
        (bad_release_stream(12_000, 2500, seed=5), []),
        # The paper's level raises false alarms, and its test cannot run without features.
        (drifting_stream(40_000, seed=5), ["--profile", "paper", "--permutations", "99"]),
        ([record | {"features": None} for record in drifting], ["--profile", "paper"]),
        (
            [{"label": n % 2 if n < 300 else None, "prediction": n % 2, "score": 0.9} for n in range(400)],
            ["--labels-optional"],
        ),
    ]
    for records, options in replays:
        with pytest.raises(SystemExit, match="0"):
            main(["replay", str(write_json_lines(tmp_path / "stream.jsonl", records)), "--json", *options])
    events = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert {event["type"] for event in events} == EVENTS.keys()
    validators = {name: validator(name) for name in EVENTS}
    for event in events:
        validators[event["type"]].validate(event)
        assert not validators[event["type"]].is_valid(event | {"schema_version": 2})


@pytest.mark.parametrize(
    "record",
    [
        *PaymentService(SimpleNamespace(predict_records=lambda rows: [{"features": rows[0], "prediction": 1}])).score(
            1
        ),
        {"label": "spam", "prediction": True},
        {"label": 1, "prediction": 1, "own_prediction": 0},
        {"features": [1, None, "red"], "label": 1.0, "prediction": -1, "model": "fraud", "model_version": 7, "id": 1},
        {"label": 1},
        {"label": 1.5, "prediction": 1.7, "task": "regression"},
        {"label": None, "prediction": 1},
        {"label": "", "prediction": 1},
        {"label": 1, "prediction": 1, "model": ["a"]},
        [1, 1],
    ],
)
def test_the_record_schema_agrees_with_the_monitor(record):
    try:
        decode_record(json.dumps(record).encode())
    except BadRecord:
        assert not validator("record").is_valid(record)
    else:
        validator("record").validate(record)
