"""Each hint is followed as it is written, and must lead to the clean file's records."""

import pytest

from streamproc.files.errors import SourceError
from tests.logs.reading import CLEAN, essence, hinted, read, rows, write

WORDS = ("legit", "scam")


def cloud_event(x, y, p, s):
    data = {"features": x, "label": y, "prediction": p, "model": "fraud" if s * 1000 % 2 < 1 else "churn"}
    return {"specversion": "1.0", "id": str(s), "source": "/scoring", "type": "scored", "data": data}


SHAPES = {
    "cloud event.jsonl": cloud_event,
    "nested map.jsonl": lambda x, y, p, s: {"features": x, "out": {"label": y, "prediction": {"0": 1 - s, "1": s}}},
    "nested list.jsonl": lambda x, y, p, s: {"features": x, "gold": {"label": y}, "reply": {"probs": [1 - s, s]}},
    "pair.jsonl": lambda x, y, p, s: {"features": x, "is_scam": y, "reply": {"prob_0": 1 - s, "prob_1": s}},
    "answer first.jsonl": lambda x, y, p, s: {"response": {"label": p}, "input": x, "feedback": {"label": y}},
    "score first.jsonl": lambda x, y, p, s: {"features": x, "is_scam": y, "risk_score": 1 - s, "decision": p},
    "keys.jsonl": lambda x, y, p, s: {"features": x, "label": y, "prediction": {"class_0": 1 - s, "class_1": s}},
    "own keys.jsonl": lambda x, y, p, s: x | {"y_true": y, "y_pred": {"class_0": 1 - s, "class_1": s}},
    "flat.jsonl": lambda x, y, p, s: x | {"label": y, "prediction": p},
    "own name.csv": lambda x, y, p, s: x | {"decision": p, "label": y},
    "space.csv": lambda x, y, p, s: x | {"risk score": s, "label": y},
    "pair.csv": lambda x, y, p, s: x | {"scam_prob_0": 1 - s, "scam_prob_1": s, "label": y},
}


def said_of(path):
    try:
        return read(path)[1]
    except SourceError as error:
        return str(error)


def first_hint(path):
    """An unscored source's hint comes before what is said of its records."""
    lines = said_of(path).splitlines()
    return hinted(next((line for line in lines if "is your model's prediction" in line), lines[-1]))


@pytest.mark.parametrize("name", SHAPES)
def test_a_hint_leads_to_the_clean_records(tmp_path, name):
    path = write(tmp_path / name, SHAPES[name])
    assert essence(read(path, first_hint(path))[0]) == CLEAN


def test_the_hint_for_an_envelope_keeps_its_models_apart(tmp_path):
    path = write(tmp_path / "a.jsonl", cloud_event)
    models = [record.model for record in read(path, first_hint(path))[0]]
    assert models == [cloud_event(*row)["data"]["model"] for row in rows()]


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_a_model_under_another_name_is_pointed_out(tmp_path, name):
    path = write(tmp_path / name, lambda x, y, p, s: x | {"model_name": WORDS[s > 0.7], "y_true": y, "y_pred": p})
    hint = next(line for line in said_of(path).splitlines() if "merged" in line)
    records = read(path, hinted(hint))[0]
    assert essence(records) == CLEAN
    assert {record.model for record in records} == {*WORDS}


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_a_list_with_words_for_labels_is_read_once_its_class_is_named(tmp_path, name):
    cell = str if name == "a.csv" else list
    path = write(tmp_path / name, lambda x, y, p, s: x | {"y_true": WORDS[y], "y_pred": cell([1 - s, s])})
    assert "--positive-label with that entry's class" in said_of(path)
    records = read(path, [*hinted(said_of(path)), "--positive-label", "scam"])[0]
    assert [(each.features, each.label == "scam", each.prediction == "scam") for each in records] == CLEAN


def test_the_probability_of_a_named_class_is_not_turned_round(tmp_path):
    path = write(tmp_path / "a.csv", lambda x, y, p, s: x | {"proba_legit": 1 - s, "proba_scam": s, "label": WORDS[y]})
    records = read(path, first_hint(path))[0]
    assert [(each.features, each.label == "scam", each.prediction == "scam") for each in records] == CLEAN


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_a_margin_is_not_told_to_be_cut_at_a_half(tmp_path, name):
    said = said_of(write(tmp_path / name, lambda x, y, p, s: {"label": y, "prediction": 8 * (s - 0.5)}))
    assert "0 for a margin" in said
    assert "--threshold 0.5" not in said


@pytest.mark.parametrize(
    ("name", "column", "shape"),
    [
        ("a.csv", "y_proba", lambda x, y, p, s: x | {"label": y, "prediction": p, "y_proba": s}),
        ("a.jsonl", "y_proba", lambda x, y, p, s: x | {"y_true": y, "y_pred": p, "y_proba": s}),
        ("a.jsonl", "score", lambda x, y, p, s: x | {"y_true": y, "y_pred": p, "score": s}),
        ("a.csv", "shop_id", lambda x, y, p, s: x | {"label": y, "prediction": p, "shop_id": f"s{abs(s - 0.5):.3f}"}),
    ],
)
def test_what_is_left_out_can_be_kept(tmp_path, name, column, shape):
    path = write(tmp_path / name, shape)
    records, said = read(path)
    assert column not in records[0].features
    options = [part.replace("NAME", column) for part in hinted(said)]
    assert column in read(path, options)[0][0].features
