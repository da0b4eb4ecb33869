"""What the validator does with what only a pool sends: segments, incidents, and an older release's reports."""

import numpy as np
import orjson
import pytest

from streamproc.decoding.batch import Batch, usable_records
from streamproc.events import Candidate, Incident, Rates, Segment, Window, decode_event
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings
from streamproc.state.envelope import pack, unpack, unpack_bare
from streamproc.state.validator import ValidatorState
from streamproc.validator.validator import Validator
from tests.replaying.driving import of_type
from tests.validator.test_succession import BEFORE, KEY, scored

CHANGE, DETECTED, LAST = 4000, 4400, 6999
PLACE = {"topic": "t", "partition": 0, "model": "default"}
SHOP = Segment(feature="shop", value="s0", share=0.1)


def shops(harm="concept"):
    """From `CHANGE` on, the tenth of the records whose `size` is below 0.1 gets other labels or other predictions."""
    random, records = np.random.default_rng(0), []
    for offset in range(LAST + 1):
        a, size = random.normal(), random.random()
        shop, is_hit = int(10 * size), size < 0.1 and offset >= CHANGE
        label = (a > 0) ^ (random.random() < 0.05) ^ (is_hit and harm == "concept")
        record = {"label": int(label), "prediction": int((a > 0) ^ (is_hit and harm == "release")), "time": str(offset)}
        features = {"a": a, "shop": f"s{shop}", "order": {"size": size, "rate": (shop + 1) / 10}}
        records.append(record | {"features": features, "segments": {"tenant": shop}})
    return records


def segment_candidate(segment=SHOP, last=LAST, **fields):
    unknown = Rates(tpr=None, tnr=None, ppv=None, npv=None)
    usual = {"id": "c", "stage": "last_look", "source_ended": False, "rates_confirmed": True, "rates_refuted": False}
    return Candidate(
        **PLACE | usual | fields,
        model_version=None,
        detected_offset=DETECTED,
        change_offset=CHANGE,
        issued_offset=last,
        positive_label=1,
        rates_before=unknown,
        rates_after=unknown,
        segment=segment,
        incident_id="i",
        classes=[0, 1],
        before=Window(first_offset=0, last_offset=CHANGE - 1, label_counts=[0, 0]),
        after=Window(first_offset=min(DETECTED + 1, last), last_offset=last, label_counts=[0, 0]),
        block_length=1,
        moved=[],
        direction="worse",
        continues=None,
    )


def processed(candidate, records, validator=None, expired_below=0):
    first, last = max(candidate.span[0], expired_below), candidate.span[1]
    found = usable_records(enumerate(records[first : last + 1], first))
    events = (validator or Validator(Settings())).process(candidate, found)
    assert [decode_event(event.to_json()) for event in events] == events
    return events


@pytest.mark.parametrize(
    "segment",
    [
        SHOP,
        Segment(feature="tenant", value="0"),
        Segment(feature="order.rate", value="0.1"),
        Segment(feature="order.size", high=0.1),
        Segment(feature="order.rate", low=0.1, high=0.2),
    ],
)
def test_a_segments_new_concept_is_a_drift_with_its_own_rates_and_no_model(segment):
    (drift,) = processed(segment_candidate(segment), shops())
    assert (drift.type, drift.segment, drift.incident_id) == ("drift", segment, "i")
    assert "one segment" in drift.no_model_reason
    assert drift.rates_before.tpr > 0.9 > 0.1 > drift.rates_after.tpr
    assert drift.explanation.rates[0].change < -0.8
    assert (drift.change_time, drift.detected_time, drift.confirmed_time) == (str(CHANGE), str(DETECTED), str(LAST))


def test_other_predictions_in_a_segment_are_a_performance_shift():
    (shift,) = processed(segment_candidate(), shops("release"))
    assert (shift.type, shift.cause) == ("performance_shift", "release")


def test_a_segment_whose_fresh_records_are_sound_is_dismissed():
    assert [each.type for each in processed(segment_candidate(), shops(None))] == ["dismissed"]


def test_a_segment_that_shows_where_a_known_drift_lies_is_dismissed():
    validator = Validator(Settings(), {KEY: pack(ValidatorState(latest_change_offset=CHANGE))})
    (outcome,) = processed(segment_candidate(), shops(), validator)
    assert (outcome.type, outcome.reason) == ("dismissed", f"it shows where the drift at offset {CHANGE} lies")


@pytest.mark.parametrize(
    ("candidate", "expired_below", "words"),
    [
        (segment_candidate(last=DETECTED, source_ended=True), 0, "the source ended"),
        (segment_candidate(Segment(feature="absent", value="x")), 0, "too few records"),
        (segment_candidate(), CHANGE, "expired"),
        (segment_candidate(), LAST + 1, "expired"),
    ],
)
def test_a_segment_without_records_is_unverifiable(candidate, expired_below, words):
    (outcome,) = processed(candidate, shops(), expired_below=expired_below)
    assert (outcome.type, outcome.rates_confirmed) == ("unverifiable", False)
    assert words in outcome.reason


def test_a_segment_gets_one_outcome():
    validator, records = Validator(Settings()), shops()
    assert processed(segment_candidate(last=LAST - 1), records, validator)
    assert not processed(segment_candidate(id="again"), records, validator)


@pytest.mark.parametrize("fields", [{"stage": "look"}, {"is_report": True}])
def test_what_only_an_older_release_sends_is_passed_over(fields):
    validator = Validator(Settings())
    assert validator.process(segment_candidate(**fields), ()) == []
    assert not validator.checkpoint()


def snapshot(incident_id="i", cause="concept"):
    figures = {"records": 500, "accuracy": 0.7, "usual_accuracy": 0.9, "extra_errors": 100}
    about = {"incident_id": incident_id, "cause": cause, "next_step": "Retrain.", "offset": 7, "time": "noon"}
    return Incident(**PLACE | figures | about, id="opened", status="opened", pages=True)


def with_incidents(records, incident_at):
    """The validator restarts after each candidate."""
    events, state = [], {}
    for candidate in of_type(Monitor(Settings(), "t", 0).process(Batch.of(range(len(records)), records)), "candidate"):
        incident, validator = incident_at(candidate.issued_offset), Validator(Settings(), state)
        stamped = candidate.model_copy(update={"incident": incident, "incident_id": incident.incident_id})
        events += processed(stamped, records, validator)
        state |= validator.checkpoint()
    return events


def test_an_incident_is_told_of_each_better_model_and_of_its_withdrawal():
    records = scored(0, BEFORE) + scored(1, 1000, "linear") + scored(2, 1500)
    events = with_incidents(records, lambda offset: snapshot("i" if offset < BEFORE + 2000 else "later"))
    models, updates = of_type(events, "model"), of_type(events, "incident")
    remedies = [None if each.withdrawn else each.version for each in models if each.better or each.withdrawn]
    assert [each.remedy for each in updates] == remedies
    assert f"Retrain. Meanwhile, the published model {remedies[0]} does better" in updates[0].next_step
    assert (updates[-1].remedy, updates[-1].next_step) == (None, "Retrain.")
    assert {(each.status, *each.changed, each.offset, each.time) for each in updates} == {
        ("updated", "remedy", 7, "noon")
    }
    assert len({"opened", *(each.id for each in updates)}) == 1 + len(updates)
    assert {each.incident_id for each in models + updates + of_type(events, "drift")} == {"i"}


@pytest.mark.parametrize(("cause", "is_told"), [("concept", True), ("data_fault", False)])
def test_a_later_incident_is_told_of_the_standing_model_unless_a_feature_is_broken(cause, is_told):
    records = scored(0, BEFORE) + scored(1, 1500, "flip")
    events = with_incidents(records, lambda offset: snapshot() if offset < BEFORE + 500 else snapshot("later", cause))
    assert {each.incident_id for each in of_type(events, "incident")} == ({"i", "later"} if is_told else {"i"})


def test_an_upgrade_keeps_the_stored_incident_and_withdraws_the_remedy_that_it_was_told():
    incident = {"finding": None, "remedy": "pool-900", "open": {"incident_id": "i", "causes": ["concept"]}}
    released = orjson.dumps({"version": 3, "incident": incident, "latest_concern": 4})
    validator = Validator(Settings(), {KEY: pack(unpack_bare(ValidatorState, KEY, released))})
    (update,) = validator.process(segment_candidate(None, stage="refine", incident=snapshot()), ())
    assert (update.incident_id, update.changed, update.remedy) == ("i", ["remedy"], None)
    assert unpack(ValidatorState, KEY, validator.checkpoint()[KEY]).incident == incident
