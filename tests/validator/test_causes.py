"""What the default profile calls a change, on a small world with a strong deployed model."""

import zlib

import numpy as np
import orjson
import pytest
from scipy.special import expit

from streamproc.decoding.batch import Batch, usable_records
from streamproc.events import is_confirmed
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings
from streamproc.validator.reference import MOST_BYTES, keep_sample, rows_of
from streamproc.validator.validator import Validator
from streamproc.validator.windows import Row
from tests.replaying.driving import of_type, replay

BEFORE = 3000


def traffic(seed, count, *, hard=0.1, turn=0.0, unit=1, blur=0.0, keep_negatives=1.0, scores=True):
    random = np.random.default_rng(seed)
    a, b, c = random.normal(size=(3, 4 * count))
    is_hard = random.random(4 * count) < hard
    sharpness, turn = np.where(is_hard, 0.6, 6), np.resize(turn, 4 * count)
    labels = random.random(4 * count) < expit(sharpness * (a + b * b - 1 + turn * c))
    score = expit(sharpness * (a * unit + b * b - 1 + blur * random.normal(size=4 * count)))
    return [
        {
            "features": {
                "a": float(a[row] * unit),
                "b": float(b[row]),
                "c": float(c[row]),
                "kind": "hard" if is_hard[row] else "easy",
            },
            "label": int(labels[row]),
            "prediction": int(score[row] >= 0.5),
            "score": float(score[row]) if scores else None,
        }
        for row in np.flatnonzero(labels | (random.random(4 * count) < keep_negatives))[:count]
    ]


def changes(records, **settings):
    return [event for event in replay(records, Settings(**settings)) if is_confirmed(event)]


@pytest.mark.parametrize("scores", [True, False])
@pytest.mark.parametrize(
    ("change", "cause", "words"),
    [
        ({"turn": 1.5}, "concept", "same inputs now get other labels"),
        ({"hard": 0.8}, "input_mix", "'kind'"),
        ({"keep_negatives": 0.1}, "class_mix", "Class '1' went from"),
        ({"unit": 100}, "data_fault", "The feature 'a'"),
        ({"unit": 4}, "data_fault", "The feature 'a'"),
        ({"blur": 1.5}, "release", "other predictions"),
    ],
)
def test_each_cause_is_named(change, cause, words, scores):
    events = replay(traffic(0, BEFORE, scores=scores) + traffic(1, 2500, **change, scores=scores))
    (found,) = filter(is_confirmed, events)
    assert (found.cause, found.type) == (cause, "drift" if cause == "concept" else "performance_shift")
    assert words in found.evidence
    if cause == "data_fault":
        # The judge, and so a correction, takes a feature that only grows fourfold for other traffic.
        assert not [each for each in of_type(events, "model") if change["unit"] > 4 or not each.saving]


def test_the_papers_shuffle_takes_new_inputs_for_a_drift():
    assert [each.type for each in changes(traffic(0, BEFORE) + traffic(1, 1000, hard=0.8), shuffle="all")] == ["drift"]


def test_a_change_of_both_is_a_drift_whose_loss_is_split():
    def errors(**change):
        return np.mean([each["label"] != each["prediction"] for each in traffic(5, 20_000, **change)])

    (drift,) = changes(traffic(2, BEFORE) + traffic(3, 2500, hard=0.5, turn=2.5))
    assert drift.type == "drift"
    assert drift.loss.inputs == pytest.approx(errors(hard=0.5) - errors(), abs=0.07)
    assert drift.loss.concept == pytest.approx(errors(hard=0.5, turn=2.5) - errors(hard=0.5), abs=0.07)


def test_inputs_that_were_never_seen_cannot_be_compared():
    later = traffic(1, 1000, hard=1)
    for record in later:
        record["features"].update(kind="abroad", b=record["features"]["b"] + 1)
    earlier = traffic(0, BEFORE)
    for record in later[::4]:
        record["features"]["kind"] = "hard"
    (shift,) = changes(earlier + later)
    assert shift.cause == "input_mix"
    assert "too new" in shift.evidence


def test_a_new_class_is_a_drift_and_is_named():
    later = [each | {"label": "refund"} if each["features"]["c"] > 0.5 else each for each in traffic(1, 500)]
    (drift,) = changes(traffic(0, BEFORE) + later)
    assert (drift.type, drift.cause) == ("drift", "concept")
    assert "'refund' is new" in drift.evidence


def test_a_feature_that_counts_up_hides_no_drift():
    records = traffic(0, BEFORE) + traffic(1, 1000, turn=1.5)
    for place, record in enumerate(records):
        record["features"]["sequence"] = place
    assert [each.type for each in changes(records)] == ["drift"]


@pytest.mark.slow
def test_erosion_is_found_against_the_stored_reference_after_the_topic_has_forgotten_it():
    records = traffic(4, 6000) + traffic(5, 90_000, turn=np.linspace(0, 0.45, 90_000))
    monitor, state, drifts = Monitor(Settings(), "t", 0), {}, []
    for event in monitor.process(Batch.of(range(len(records)), records)):
        if event.type == "candidate" and not drifts:
            # The first window is swapped for later records, as if the concept had moved too slowly to show there.
            first, last = event.span
            later = [records[last - (last - offset) % max(event.after.records, 1)] for offset in range(first, last + 1)]
            validator = Validator(Settings(), state)
            drifts += of_type(validator.process(event, usable_records(enumerate(later, first))), "drift")
            state |= validator.checkpoint()
    assert "against a sample of offsets 0 to" in drifts[0].evidence


def test_the_reference_is_bounded_and_keeps_no_rare_text():
    random = np.random.default_rng(0)
    rows = [
        Row(
            {"email": f"user{place}@example.com", "plan": "basic", "vector": random.random(40).tolist()},
            1,
            0,
            place,
            place,
        )
        for place in range(4096)
    ]
    reference = keep_sample(rows)
    assert 0 < len(reference.rows) <= MOST_BYTES
    assert b"example.com" not in zlib.decompress(reference.rows)
    first = rows_of(reference)[0]
    assert (first.features["plan"], first.features["vector.0"]) == ("basic", rows[0].features["vector"][0])
    assert len(orjson.loads(zlib.decompress(reference.rows))) >= 200


@pytest.mark.slow
def test_inputs_that_come_in_spells_are_not_taken_for_a_release():
    random = np.random.default_rng(1)
    delays = np.exp(np.repeat(random.normal(size=60), 500) + 0.5 * random.normal(size=30_000))
    others = random.normal(size=30_000)
    scores = expit(3 * (delays - 1.5) + others * np.sin(3 * delays))
    records = [
        {
            "features": {"delay": delay, "b": b},
            "label": int(random.random() < s),
            "prediction": int(s >= 0.5),
            "score": s,
        }
        for delay, b, s in zip(delays.tolist(), others.tolist(), scores.tolist(), strict=True)
    ]
    causes = [event.cause for event in changes(records)]
    assert "input_mix" in causes
    assert "release" not in causes
