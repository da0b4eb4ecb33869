"""Whatever is on a topic, a decoder gives a result or its own error, and so never takes a worker down."""

import json
import zlib
from contextlib import suppress

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.decoding.batch import Batch, usable_records
from streamproc.events import BadEvent, Candidate, decode_event
from streamproc.learning.model import BadModel, Model
from streamproc.monitor.monitor import Monitor
from streamproc.replaying.replay import Replay
from streamproc.settings import Settings
from streamproc.state.envelope import StateError
from streamproc.validator.validator import Validator
from tests.replaying.driving import messages, of_type, reader, replay, turning

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
text = st.text(st.characters(exclude_categories=()), max_size=6)
scalars = st.none() | st.booleans() | st.integers(-2, 400) | st.integers() | st.floats() | text
anything = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(text, inner, max_size=4), max_leaves=8
)
record_fields = st.sampled_from(["label", "prediction", "features", "model", "model_version", "id"])
QUICK = Settings(permutations=19, test_level=0.3)


def as_json(value):
    return json.dumps(value).encode()


@st.composite
def altered(draw, document):
    """The document with one part, at any depth, replaced by anything."""
    if isinstance(document, dict | list) and document and draw(st.integers(0, 9)) < 9:
        key = draw(st.sampled_from(list(document) if isinstance(document, dict) else range(len(document))))
        copy = document.copy()
        copy[key] = draw(altered(document[key]))
        return copy
    return draw(scalars | anything)


@pytest.fixture(scope="module")
def real():
    values = messages(*turning(0, [(300, 0), (60, 3)]))
    pipeline = Replay(QUICK, "t", 0, reader(range(360), values))
    events = pipeline.feed(range(360), values)
    return values, events, pipeline.monitor.checkpoint(), pipeline.validator.checkpoint()


@seeded
@given(st.lists(st.none() | st.binary() | (anything | st.dictionaries(record_fields, scalars | anything)).map(as_json)))
def test_every_record_is_counted_or_dead_lettered(values):
    monitor = Monitor(QUICK, "t", 0)
    letters = [decode_event(event.to_json()) for event in monitor.process(Batch.of(range(len(values)), values))]
    assert monitor.records + len(letters) + values.count(None) == len(values)
    assert Monitor(QUICK, "t", 0, monitor.checkpoint()).records == monitor.records


@settings(seeded, max_examples=40)
@given(st.lists(anything, min_size=1, max_size=6), st.sampled_from(["default", "paper"]))
def test_any_features_end_in_an_outcome(pool, profile):
    _, labels, predictions = turning(1, [(200, 0), (100, 3)])
    choices = np.random.default_rng(0).integers(len(pool), size=300) * predictions
    values = [
        as_json({"features": pool[choice], "label": label, "prediction": prediction})
        for choice, label, prediction in zip(choices.tolist(), labels.tolist(), predictions.tolist(), strict=True)
    ]
    events = replay(values, Settings(profile=profile, permutations=19, test_level=0.3))
    assert [decode_event(event.to_json()) for event in events] == events
    assert sum(hasattr(event, "confirmed_offset") for event in events) == len(of_type(events, "suspected")) > 0


@seeded
@given(st.data())
def test_a_candidate_is_refused_or_judged(real, data):
    values, events, _, _ = real
    document = orjson.loads(of_type(events, "candidate")[0].to_json())
    with suppress(BadEvent):
        candidate = decode_event(data.draw(st.binary() | altered(document).map(as_json)))
        assert isinstance(candidate, Candidate)
        validator = Validator(QUICK)
        outcomes = validator.process(candidate, usable_records(reader(range(360), values)(*candidate.span)))
        assert [decode_event(event.to_json()) for event in outcomes] == outcomes
        assert Validator(QUICK, validator.checkpoint()).process(candidate, []) == []


@seeded
@given(st.data())
def test_damaged_state_is_refused(real, data):
    _, _, monitor_state, validator_state = real
    for state, restore in (
        (monitor_state, lambda s: Monitor(QUICK, "t", 0, s)),
        (validator_state, lambda s: Validator(QUICK, s)),
    ):
        key = data.draw(st.sampled_from(sorted(state)))
        place = data.draw(st.integers(0, len(state[key]) - 1))
        flipped = (
            state[key][:place] + bytes([state[key][place] ^ data.draw(st.integers(1, 255))]) + state[key][place + 1 :]
        )
        with pytest.raises(StateError):
            restore(state | {key: data.draw(st.binary() | anything.map(as_json) | st.just(flipped))})

        # With a right checksum, only the decoder stands in the way.
        body = as_json(data.draw(altered(orjson.loads(state[key].partition(b"\n")[2]))))
        with suppress(StateError):
            restore(state | {key: b"streamproc-state 1 %08x\n%s" % (zlib.crc32(body), body)})


@seeded
@given(st.data())
def test_a_model_is_refused_or_predicts(real, data):
    kernel = {"columns": [0, 1], "gamma": 1, "gain": 1, "landmarks": [[0, 1], [1, 0]], "weights": [[1, -1]]}
    document = of_type(real[1], "model")[0].classifier | {"kernel": kernel}
    with suppress(BadModel), np.errstate(all="ignore"):
        model = Model.from_dict(data.draw(altered(document)))
        assert set(model.predict([[1, 2, 3, 4], {"0": None}, []])) <= set(model.classes)


@pytest.mark.parametrize("seed", range(6))
def test_a_restless_stream_closes_every_suspicion_once_at_any_batch_size(seed):
    """Rates, classes and versions all change every few hundred records, so suspicions overlap."""
    random, values = np.random.default_rng(seed), []
    for spell in range(16):
        count, classes = random.choice([5, 40, 300, 900]), random.integers(1, 5)
        labels = random.choice(classes, count, p=random.dirichlet(np.ones(classes)))
        guesses = np.where(
            random.random(count) < random.choice([0, 0.5, 0.9, 1]), labels, random.integers(3, size=count)
        )
        versions = random.integers(spell // 2 + 1, size=1) + random.integers(random.choice([1, 1, 2, 11]), size=count)
        rows = np.repeat(
            np.column_stack([labels, guesses, versions * (seed % 3 > 0)]), random.choice([1, 1, 6]), axis=0
        )
        values += [dict(zip(("label", "prediction", "model_version"), row, strict=True)) for row in rows.tolist()]

    def run(batch):
        monitor, events = Monitor(Settings(false_alarm_every=10 ** (3 + seed % 4)), "t", 0), []
        for start in range(0, len(values), batch):
            events += monitor.process(
                Batch.of(range(len(values))[start : start + batch], values[start : start + batch])
            )
        return events + monitor.close()

    events = run(10**6)
    closed = [event.detected_offset for event in of_type(events, "candidate") if event.stage == "last_look"]
    assert sorted(closed) == [event.detected_offset for event in of_type(events, "suspected")] != []
    assert run(97) == events
