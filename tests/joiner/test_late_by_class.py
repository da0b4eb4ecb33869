"""What the joiner writes before a label comes, and in what order where labels come late by class."""

import json
from collections import Counter

import numpy as np
import pytest

from streamproc.joiner.joiner import Joiner, Message
from streamproc.pool.repeats import new_records
from streamproc.state.join_store import JoinStore
from tests.joiner.by_class import DAY, MIDNIGHT, SETTLED_DAYS, WAIT_DAYS, Payments, joined, judged
from tests.joiner.late import late_stream

NIGHTLY = Payments(days=40, a_day=60, seed=3, nightly=True, fraud_share=0.2).messages()


def records(written):
    return [record for _, record in written]


def test_each_models_prediction_is_new_once_whichever_side_comes_first():
    stream = late_stream(1000, 500, seed=2, delay=200)
    messages = [
        Message(side, side, 0, 0, MIDNIGHT + tick, fields | {"model": model})
        for tick, side, fields in stream.messages
        for model in ("a", "b")[: 1 + (side == "predictions")]
    ]
    written = records(joined(messages, labels_optional=True))
    assert [record for record in written if "label" in record] == records(joined(messages))
    for model in "ab":
        own = [record for record in written if record["model"] == model]
        awaited, predictions = {}, np.array([record["prediction"] for record in own])
        is_new = new_records(np.array(["label" in record for record in own]), predictions, awaited)
        new = [record["id"] for record, counts in zip(own, is_new, strict=True) if counts]
        assert Counter(new) == Counter(f"r{number}" for number in range(1000))
        assert sum(awaited.values()) == 1000 - len(stream.pairs)


def test_a_period_of_a_day_writes_each_pair_at_its_predictions_time_of_day():
    known = {message.value["id"]: message.time for message in NIGHTLY if message.side == "labels"}
    written = joined(NIGHTLY, batch=20, period=DAY)
    due = [each["time"] - (each["time"] - known[each["id"]]) // DAY * DAY for each in records(written)]
    assert due == sorted(due)
    assert all(MIDNIGHT + day * DAY + 1 >= time for (day, _), time in zip(written, due, strict=True))
    owed = {record["id"] for record in records(joined(NIGHTLY)) if known[record["id"]] < MIDNIGHT + 38 * DAY}
    assert owed <= {record["id"] for record in records(written)}


def test_a_period_as_long_as_the_wait_gives_the_order_of_the_predictions():
    ids = [record["id"] for record in records(joined(NIGHTLY, period=WAIT_DAYS * DAY))]
    assert ids == list(map(str, range(len(ids))))
    assert len(ids) > 400


@pytest.mark.parametrize("batch", [7, 300, 10_000])
def test_held_pairs_outlast_a_restart_without_the_period_and_keep_their_order_in_any_batches(
    batch, tmp_path, monkeypatch
):
    expected = records(joined(NIGHTLY, period=DAY))
    monkeypatch.setattr("streamproc.joiner.joiner._EXPIRIES_PER_STEP", 5)
    written, state = [], None
    with JoinStore(tmp_path) as store:

        def feed(messages, watermark, **options):
            nonlocal state
            joiner = Joiner(store, WAIT_DAYS * DAY, state, **options)
            step, state = joiner.process(messages, watermark), joiner.state
            store.apply(step.changes)
            written.extend(json.loads(pair.record) for pair in step.pairs)
            return step.changes

        for first in range(0, len(NIGHTLY), batch):
            feed(part := NIGHTLY[first : first + batch], part[-1].time, period=DAY)
        while feed([], MIDNIGHT + 200 * DAY):
            pass
    assert written[: len(expected)] == expected
    assert Counter(record["id"] for record in written) == Counter(record["id"] for record in records(joined(NIGHTLY)))
    assert state.waiting == {"predictions": 0, "labels": 0}


def test_a_held_label_serves_each_model_once_and_is_remembered_afterwards():
    def at(hour, side, **fields):
        return Message(side, side, 0, 0, MIDNIGHT + hour * DAY // 24, {"id": "a", "prediction": 1} | fields)

    messages = [at(0, "labels", label=1), at(1, "predictions", model="x"), at(2, "predictions", model="y")]
    messages += [at(3, "labels", label=0), at(30, "predictions", id="b"), at(31, "predictions", model="x")]
    written = joined([*messages, at(99, "predictions", id="c")], batch=1, period=DAY)
    assert [(day, each["model"], each["label"]) for day, each in written] == [(1.25, "x", 1), (1.25, "y", 1)]


@pytest.mark.slow
def test_nightly_settlement_in_a_steady_state_is_quiet_until_the_model_fails():
    payments = Payments(days=52, a_day=600, seed=5, nightly=True, drift_day=43, fraud_share=0.2)
    written = [each for each in joined(payments.messages(), period=DAY) if each[0] > SETTLED_DAYS + 2]
    paged, changed = judged(written)
    assert len(paged) == 1
    assert min(paged + changed) > payments.drift_day
