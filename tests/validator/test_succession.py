"""Which models are published, served and withdrawn, under a strong deployed model that logs its score."""

from itertools import pairwise

import numpy as np
import orjson
import pytest
from scipy.special import softmax

from streamproc.decoding.batch import Batch, usable_records
from streamproc.events import Candidate, decode_event, is_confirmed
from streamproc.learning.model import Model
from streamproc.monitor.monitor import Monitor
from streamproc.records import is_ours
from streamproc.serving.choice import Choice
from streamproc.settings import Settings
from streamproc.state.envelope import pack, unpack, unpack_bare
from streamproc.state.validator import ValidatorState
from streamproc.validator.validator import Validator
from tests.replaying.driving import of_type, replay
from tests.validator.test_causes import traffic

BEFORE, KEY = 2000, "stream/default"


def scored(seed, count, change=None, classes=2):
    """The team knows a concept that no SVM of these features would find. A change adds to its logits, or flips them."""
    random = np.random.default_rng(seed)
    features = random.normal(size=(count, 4)).round(4)
    a, b, c, d = features.T
    known = np.column_stack([0 * a, 6 * np.sin(5 * a) + 3 * b, 6 * np.cos(5 * b) - 3 * a][:classes])
    added = {"linear": 6 * c, "curved": 5 * (c * c + d * d - 2)}.get(change, 0 * a)
    logits = (-known if change == "flip" else known) + np.outer(added, [0, 1, -1][:classes])
    labels, chances = (logits + random.gumbel(size=logits.shape)).argmax(axis=1), softmax(known, axis=1)
    scores = (chances[:, 1] if classes == 2 else chances).tolist()
    columns = zip(features.tolist(), labels.tolist(), known.argmax(axis=1).tolist(), scores, strict=True)
    return [dict(zip(("features", "label", "prediction", "score"), row, strict=True)) for row in columns]


def guesses(event, records):
    usable = [record for _, record in usable_records(enumerate(records))]
    return Model.from_dict(event.classifier).predict(
        [each.features for each in usable], [each.score for each in usable]
    )


def hits(records, event=None):
    said = guesses(event, records) if event else [each["prediction"] for each in records]
    return np.array(said) == [each["label"] for each in records]


def better(events):
    return [event for event in classifiers(events) if event.better]


def classifiers(events):
    return [event for event in of_type(events, "model") if not event.saving]


def run(records, *, serve=False, between=None):
    """The events and the final choice. With `between`, the validator restarts on what that makes of its entry."""
    monitor, validator, choice = Monitor(Settings(), "t", 0), Validator(Settings()), Choice()
    log, events, state = [], [], {}
    for start in range(0, len(records), 50):
        part = records[start : start + 50]
        if serve and choice.offers:
            event = choice.offers[0].event
            said = zip(part, guesses(event, part), strict=True)
            part = [each | {"prediction": guess, "model_version": event.version} for each, guess in said]
        log += part
        for candidate in monitor.process(Batch.of(range(start, len(log)), part)):
            if isinstance(candidate, Candidate):
                first, last = candidate.span
                found = validator.process(candidate, usable_records(enumerate(log[first : last + 1], first)))
                events += found
                for model in of_type(found, "model"):
                    choice.consider(decode_event(model.to_json()))
                state |= validator.checkpoint()
                if between and KEY in state:
                    state[KEY] = between(state[KEY])
                    validator = Validator(Settings(), state)
    return events, choice


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(("change", "share"), [("linear", 0.75), ("curved", 0.6)])
def test_the_teams_model_is_repaired_through_its_score(change, share, classes):
    records = scored(0, BEFORE, classes=classes) + scored(1, 2500, change, classes)
    events = replay(records)
    (drift,), last = of_type(events, "drift"), better(events)[-1]
    assert (last.classifier["format_version"], last.method, last.drift_id) == (2, "adapted", drift.id)
    models = classifiers(events)
    assert [each.refinement for each in models] == list(range(len(models)))
    assert all(each.better and is_ours(each.version) for each in models[1:])

    later = scored(2, 3000, change, classes)
    usual, fallen = hits(records[:BEFORE]).mean(), hits(later).mean()
    assert hits(later, last).mean() - fallen >= share * (usual - fallen) > 0.05

    # Its scores are those of the records that followed its training.
    end = last.trained_to_offset + 1
    first = drift.change_offset + last.training_records
    assert first < end
    assert last.scores.accuracy == pytest.approx(hits(records[first:end], last).mean(), abs=1e-4)


def test_a_clear_flip_is_served_within_a_few_dozen_records():
    events = replay(scored(0, BEFORE) + scored(1, 200, "flip"))
    (drift,), first = of_type(events, "drift"), better(events)[0]
    assert first.trained_to_offset <= drift.confirmed_offset + 48
    later = scored(2, 1000, "flip")
    assert hits(later, first).mean() > 0.7 > 0.1 > hits(later).mean()


@pytest.mark.parametrize("serve", [True, False], ids=["served with only the score logged", "served by nobody"])
def test_a_model_is_withdrawn_when_the_concept_returns(serve):
    events, choice = run(scored(0, BEFORE) + scored(1, 1000, "linear") + scored(2, 1500), serve=serve)
    models = of_type(events, "model")
    standing, withdrawal = next(pair for pair in pairwise(models) if pair[1].withdrawn)
    assert standing.better
    assert not withdrawal.better
    assert (withdrawal.version, withdrawal.classifier) == (standing.version, standing.classifier)
    assert BEFORE + 1000 < withdrawal.trained_to_offset < BEFORE + 1700
    assert len({each.id for each in models}) == len(models)
    assert not choice.offers


def learnt_beyond(offset, events):
    """The published models that were trained on records after it."""
    (drift,) = of_type(events, "drift")
    return [each for each in of_type(events, "model") if drift.change_offset + each.training_records > offset]


def after_a_drift(since_drift, version=None, **fault):
    later = [each | {"model_version": version} for each in traffic(2, 2500, turn=0.7, **fault)]
    return traffic(0, BEFORE) + traffic(1, since_drift, turn=0.7) + later


@pytest.mark.parametrize(("fault", "cause"), [({"unit": 100}, "data_fault"), ({"blur": 5}, "release")])
def test_a_bad_release_is_made_up_for_and_a_data_fault_is_not(fault, cause):
    events = replay(traffic(0, BEFORE) + traffic(2, 2500, **fault))
    assert [each.cause for each in events if is_confirmed(each)] == [cause]
    assert bool(better(events)) == bool(of_type(events, "model")) == (cause == "release")


@pytest.mark.parametrize("since_drift", [600, 1500])
@pytest.mark.parametrize(
    ("fault", "cause", "serve"), [({"unit": 100}, "data_fault", True), ({"blur": 5, "version": "2"}, "release", False)]
)
def test_nor_is_one_that_follows_a_drift(fault, cause, serve, since_drift):
    events = run(after_a_drift(since_drift, **fault), serve=serve)[0]
    drift, shift = filter(is_confirmed, events)
    assert (drift.cause, shift.cause) == ("concept", cause)
    assert better(events)
    assert not learnt_beyond(shift.detected_offset, events)


@pytest.mark.parametrize("since_drift", [600, 1500])
def test_nor_is_a_data_fault_that_follows_a_drift_which_nobody_repairs(since_drift):
    assert not learnt_beyond(BEFORE + since_drift + 300, replay(after_a_drift(since_drift, unit=100)))


def test_a_new_class_mix_is_repaired():
    def shifted(seed, count, share):
        random = np.random.default_rng(seed)
        labels = (random.random(count) < share).astype(int).tolist()
        rows = (random.normal(size=(count, 2)) + np.outer(labels, [2, 0])).tolist()
        return [
            {"features": row, "label": label, "prediction": int(row[0] > 2.1), "score": 2 * row[0] - 4.2}
            for row, label in zip(rows, labels, strict=True)
        ]

    events = replay(shifted(0, BEFORE, 0.1) + shifted(1, 2000, 0.6))
    (shift,), last, later = filter(is_confirmed, events), better(events)[-1], shifted(2, 2000, 0.6)
    assert (shift.type, shift.cause, last.drift_id) == ("performance_shift", "class_mix", shift.id)
    assert all(each.better for each in of_type(events, "model"))
    assert hits(later, last).mean() > hits(later).mean() + 0.1


def test_new_inputs_that_no_model_can_help_get_none():
    events = replay(traffic(0, BEFORE) + traffic(1, 3000, hard=0.8))
    assert [each.cause for each in events if is_confirmed(each)] == ["input_mix"]
    assert not of_type(events, "model")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_records_that_come_ten_times_give_no_false_better(seed):
    """Labels turn to noise in part, so the team's model does worse and is still the best."""
    random, later = np.random.default_rng(seed), scored(seed + 10, 400)
    later = [each | {"label": each["label"] ^ int(random.random() < 0.35)} for each in later]
    events = replay([each for each in scored(seed, 600) + later for _ in range(10)])
    assert any(map(is_confirmed, events))
    assert not better(events)


def test_restarts_change_no_event():
    records, held = scored(0, BEFORE) + scored(1, 800, "linear") + scored(2, 700), []

    def note(entry):
        lineage = unpack(ValidatorState, KEY, entry).lineage
        held.append(bool(lineage.standing and lineage.challengers and lineage.own_rule))
        return entry

    events = run(records, serve=True)[0]
    assert any(each.withdrawn for each in of_type(events, "model"))
    assert run(records, serve=True, between=note)[0] == events
    assert any(held)


def test_a_lineage_of_version_1_carries_on():
    upgrades = []

    def as_version_1(entry):
        state = unpack(ValidatorState, KEY, entry)
        if upgrades or not state.lineage.published:
            return entry
        lineage = {name: getattr(state.lineage, name) for name in ("drift_id", "detected_offset", "published")}
        lineage["trained_to_offset"] = state.latest_issued_offset
        lineage["models"] = [
            {"event_id": each.event_id, "document": each.document, "quality": each.quality}
            for each in state.lineage.models
        ]
        old = {name: getattr(state, name) for name in ("latest_issued_offset", "outcomes", "latest_change_offset")}
        stored = orjson.dumps({"version": 1, **old, "lineage": lineage}, option=orjson.OPT_NON_STR_KEYS)
        upgrades.append(state.latest_issued_offset)
        return pack(unpack_bare(ValidatorState, KEY, stored))

    events = run(scored(0, BEFORE) + scored(1, 1500, "linear"), between=as_version_1)[0]
    (drift,), last, later = of_type(events, "drift"), better(events)[-1], scored(2, 2000, "linear")
    assert last.trained_to_offset > upgrades[0]
    assert (last.drift_id, last.refinement) == (drift.id, len(of_type(events, "model")) - 1)
    assert hits(later, last).mean() > hits(later).mean() + 0.1


def test_a_classifier_must_also_win_in_cost():
    """The team's threshold is low, since a miss is dear. One that errs less would miss more."""
    records = scored(0, 3000) + [each | {"prediction": int(each["score"] > 0.02)} for each in scored(1, 3000)]
    records = [each | {"score": None} for each in records]
    assert better(replay(records))
    assert not better(replay(records, Settings(error_costs={"false_negative": 200, "false_positive": 1})))
