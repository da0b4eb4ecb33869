import csv
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score, balanced_accuracy_score

import streamproc
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.files.source import FileSource
from streamproc.replaying.closed_loop import ClosedLoop
from streamproc.replaying.two_layers import TwoLayerLearner
from streamproc.settings import Settings
from tests.replaying.driving import drive, of_type, reader, turning
from tests.serving.published import event, scored_model, withdrawal
from tests.streams import write_json_lines


def history(seed=0, concepts=((1500, 0), (2500, 1.5)), **fields):
    features, labels, predictions = turning(seed, concepts)
    scores = (1 / (1 + np.exp(-4 * features[:, 0]))).round(5)
    return [
        {"features": {"x": x, "y": y}, "label": label, "prediction": prediction, "score": score} | fields
        for (x, y, *_), label, prediction, score in zip(
            features.tolist(), labels.tolist(), predictions.tolist(), scores.tolist(), strict=True
        )
    ]


def served(records, path, **options):
    result = streamproc.replay(records, serve=True, predictions=path, progress=False, **options)
    with path.open() as file:
        return result, [int(row["prediction"]) for row in csv.DictReader(file)]


def test_each_model_is_served_by_itself_and_the_summary_says_what_that_earned(tmp_path):
    pairs = zip(history(model="moving"), history(1, [(4000, 0)], model="still"), strict=True)
    records = [record for pair in pairs for record in pair]
    result, predictions = served(records, tmp_path / "out.csv")
    labels, logged = ([record[name] for record in records] for name in ("label", "prediction"))
    start = (
        next(each for each in of_type(result.events, "model") if each.better and not each.saving).trained_to_offset + 1
    )
    assert predictions[:start] == logged[:start]
    assert predictions[1::2] == logged[1::2]
    serving = result.summary.serving
    assert serving.records_by_published == len(records[start + start % 2 :: 2])
    assert serving.served_accuracy == pytest.approx(accuracy_score(labels, predictions))
    assert serving.logged_accuracy == pytest.approx(accuracy_score(labels, logged))
    balanced = np.mean([balanced_accuracy_score(labels[first::2], predictions[first::2]) for first in (0, 1)])
    assert serving.served_balanced_accuracy == pytest.approx(balanced)
    assert serving.served_accuracy > serving.logged_accuracy + 0.08
    again, same = served(records, tmp_path / "again.csv", batch_size=97)
    assert (again.events, same) == (result.events, predictions)


def test_no_row_is_served_by_a_model_that_saw_its_label(tmp_path):
    records = history(concepts=[(1500, 0), (700, 2.5)])
    result, original = served(records, tmp_path / "out.csv")
    swap = next(each for each in of_type(result.events, "model") if each.better).trained_to_offset
    for cut in (swap, swap + 1):
        altered = records[:cut] + [record | {"label": 1 - record["label"]} for record in records[cut:]]
        assert served(altered, tmp_path / "out.csv")[1][: cut + 1] == original[: cut + 1]


class ScriptedValidator:
    """Publishes a model at the first candidate that is no upkeep, and withdraws it at the next."""

    def __init__(self):
        self.events, self.seen = [], {}

    def process(self, candidate, records):
        self.seen |= dict(records)
        offset = candidate.issued_offset
        if candidate.is_reference or len(self.events) == 2:
            return []
        self.events.append(withdrawal(self.events[0], offset) if self.events else event(offset, scored_model()))
        return self.events[-1:]


def test_what_the_validator_sees_up_to_a_withdrawal_and_after():
    records = history(concepts=[(1500, 0), (1500, 3.14)], model_version="1")
    for record in records[::3]:
        del record["score"]
    learner = TwoLayerLearner(Settings(), "t", 0, reader(range(3000), records))
    learner.validator = validator = ScriptedValidator()
    drive(ClosedLoop(learner, train=0), range(3000), records)
    published, withdrawn = validator.events
    assert published.trained_to_offset + 3 < withdrawn.trained_to_offset < max(validator.seen)
    for offset, seen in validator.seen.items():
        logged, score = records[offset]["prediction"], records[offset].get("score")
        is_ours = published.trained_to_offset < offset <= withdrawn.trained_to_offset and score is not None
        expected = (int(score < 0.5), published.version, logged) if is_ours else (logged, "1", None)
        assert (seen.prediction, seen.model_version, seen.own_prediction, seen.score) == (*expected, score)


def test_the_text_and_the_report_say_it_too(run, tmp_path):
    write_json_lines(path := tmp_path / "history.jsonl", history())
    last = run("replay", path, "--serve", "--report", tmp_path / "report.html").out.splitlines()[-1]
    assert last.split(maxsplit=1)[1].startswith("Published models would have served")
    assert "Published models would have served" in (tmp_path / "report.html").read_text()
    assert run("replay", path, "--serve", "--detector", "LFR").status == 2


def test_own_prediction_is_kept_and_is_no_feature(tmp_path):
    decoder = Decoder(InputFormat(label="truth"), Settings())
    message = json.dumps({"x": 1.5, "truth": 1, "prediction": 1, "own_prediction": "false"}).encode()
    assert decoder.record(message, True) == {"features": {"x": 1.5}, "label": 1, "prediction": 1, "own_prediction": 0}
    # A published model made most predictions, so only `own_prediction` shows which column is the score.
    frame = pd.json_normalize(history(concepts=[(300, 1.5)])).rename(columns={"score": "risk"})
    frame["own_prediction"], frame["prediction"] = frame.prediction.where(frame.index > 0), frame.label
    frame.loc[0, "prediction"] = int(frame.risk[0] > 0.5)
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    with FileSource(path, lambda note: None) as file:
        first, *rows = file
    assert "own_prediction" not in first
    assert [row["own_prediction"] for row in rows] == frame.own_prediction[1:].tolist()
    assert (list(first["features"]), first["score"]) == (["x", "y"], frame.risk[0])
