"""An upgrade keeps the incidents that are open, under their ids, and the usual range that was learnt."""

import json
import zlib

import pytest

from tests.compatibility import driver, inputs
from tests.compatibility.released import OUTCOMES, SECOND, load

restarts = pytest.mark.parametrize(
    "restarted", [pytest.param(False, marks=pytest.mark.long), True], ids=["straight", "restarted"]
)


def incidents_after(name, *, faulty, restarted):
    """The last that the release told, and all that today's code tells."""
    frozen = load(f"scenario-{name}.json.gz", SECOND)
    # The first run takes one record, and so leaves released entries beside new ones.
    restart_at = (frozen["stop"] + 1, frozen["stop"] + 1000) if restarted else ()
    events = driver.carry_on(frozen, inputs.scenario_messages(name, faulty=faulty), restart_at)
    assert not [event for event in events if event["type"] == "dead_letter"]
    return next(reversed(frozen["incidents"]), None), [event for event in events if event["type"] == "incident"]


@restarts
@pytest.mark.parametrize("name", inputs.INCIDENTS)
def test_an_incident_stays_open_while_its_fault_lasts(name, restarted):
    told, incidents = incidents_after(name, faulty=True, restarted=restarted)
    found = {(event["incident_id"], event["status"], event["pages"]) for event in incidents}
    assert found <= {(told["incident_id"], "updated", True)}


@restarts
@pytest.mark.parametrize("name", inputs.INCIDENTS)
def test_a_repair_resolves_the_incident_under_its_id(name, restarted):
    told, incidents = incidents_after(name, faulty=False, restarted=restarted)
    assert {event["incident_id"] for event in incidents} == {told["incident_id"]}
    assert [event["status"] for event in incidents if event["status"] != "updated"] == ["resolved"]
    last = incidents[-1]
    assert (last["resolution"], last["pages"]) == ("recovered", True)
    assert (last["topic"], last["model"]) == (told["topic"], told["model"])
    # Consumers drop an event whose id they have seen.
    ids = [event["id"] for event in load(f"scenario-{name}.json.gz", SECOND)["incidents"] + incidents]
    assert len(set(ids)) == len(ids)


@restarts
def test_the_nights_that_were_learnt_do_not_page(restarted):
    _, incidents = incidents_after("nights", faulty=False, restarted=restarted)
    assert not [event for event in incidents if event["pages"]]


@restarts
def test_a_loss_that_begins_at_the_upgrade_pages_and_is_not_taken_for_usual(restarted):
    _, incidents = incidents_after("nights", faulty=True, restarted=restarted)
    pages = [event for event in incidents if event["pages"]]
    assert len({event["incident_id"] for event in pages}) == 1
    assert pages[0]["offset"] < inputs.SCENARIOS["nights"].stop + inputs.RECORDS_A_DAY // 2
    assert "resolved" not in [event["status"] for event in pages]


def test_a_segment_that_was_suspected_gets_its_outcome_and_pages():
    frozen = load("scenario-suspicion.json.gz", SECOND)
    events = driver.carry_on(frozen, inputs.scenario_messages("suspicion", faulty=True))
    outcomes = [event for event in events if event["type"] in OUTCOMES and event["segment"]]
    (owed,) = [event for event in outcomes if event["detected_offset"] < frozen["stop"]]
    assert (owed["type"], owed["segment"]["value"]) == ("drift", "NZ")
    assert len({event["incident_id"] for event in events if event["type"] == "incident" and event["pages"]}) == 1


def test_an_incident_whose_end_the_validator_had_yet_to_read_is_resolved():
    frozen, behind = (load(f"scenario-{name}.json.gz", SECOND) for name in ("nights", "null"))
    messages = inputs.scenario_messages("nights", faulty=False)[: frozen["stop"] + 2000]
    events = driver.carry_on(frozen | {"validators": behind["validators"]}, messages)
    found = [(event["incident_id"], event["status"]) for event in events if event["type"] == "incident"]
    assert [each for each in found if each[1] != "updated"] == [(behind["incidents"][-1]["incident_id"], "resolved")]


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_versions_of_the_pools_state_keep_the_incident_too(version):
    frozen = load("scenario-concept.json.gz", SECOND)
    model = json.loads(frozen["pool"]["model/fraud"].partition("\n")[2])
    del model["gauge"]["readings"]
    if version == 1:
        del model["checks"]
    body = json.dumps(model)
    frozen["pool"]["model/fraud"] = f"streamproc-state {version} {zlib.crc32(body.encode()):08x}\n{body}"
    events = driver.carry_on(frozen, inputs.scenario_messages("concept", faulty=False)[: frozen["stop"] + 4000])
    found = [(each["incident_id"], each["status"]) for each in events if each["type"] == "incident"]
    assert [each for each in found if each[1] != "updated"] == [(frozen["incidents"][-1]["incident_id"], "resolved")]
