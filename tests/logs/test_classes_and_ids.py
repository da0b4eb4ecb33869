import pytest

from streamproc.diagnosis.sample import Sample, check_sample
from streamproc.learning.table import Column, Table, encode
from streamproc.monitor.sampling import sample_of
from tests.logs.reading import CLEAN, essence, hinted, read, rows, write

WORDS = ("legit", "fraud")


def minus_one(x, y, p, s):
    return x | {"y_true": y, "y_pred": 2 * p - 1}


def letter_case(x, y, p, s):
    return x | {"y_true": WORDS[y], "y_pred": ("legit", "Fraud")[p]}


def test_a_table_reads_a_near_match_as_the_labels_class(tmp_path):
    records, said = read(write(tmp_path / "a.csv", minus_one))
    assert essence(records) == CLEAN
    assert "-1 is never a label, so it is read as the label 0" in said
    assert essence(read(write(tmp_path / "a.csv", letter_case))[0]) == [(x, WORDS[y], WORDS[p]) for x, y, p in CLEAN]


@pytest.mark.parametrize(
    ("shape", "both"),
    [(minus_one, "label 0 and the prediction -1"), (letter_case, "'fraud' and the prediction 'Fraud'")],
)
def test_in_messages_both_spellings_are_named(tmp_path, shape, both):
    records, said = read(write(tmp_path / "a.jsonl", shape))
    assert both in said
    assert any(both in finding.message for finding in check_sample("t", Sample(records)))


def test_the_remedy_for_minus_one_gives_the_clean_records(tmp_path):
    path = write(tmp_path / "a.jsonl", minus_one)
    assert essence(read(path, hinted(read(path)[1]))[0]) == CLEAN


def test_an_outlier_detector_is_not_turned_round(tmp_path):
    records, said = read(write(tmp_path / "a.csv", lambda x, y, p, s: x | {"label": y, "prediction": 1 - 2 * p}))
    assert {record.prediction for record in records} == {1, -1}
    assert "-1 seems to stand for the label 1" in said
    assert "--threshold" not in said


def with_bookkeeping():
    return [
        x | {"txn_id": 500 + n, "created_at": 1_772_323_200 + n // 9, "note": f"text {n * 7}", "store_id": n % 5}
        for n, (x, *_) in enumerate(rows(300))
    ]


def test_ids_times_and_free_text_are_left_out_of_tests_and_named():
    table = Table.from_rows(with_bookkeeping())
    assert table.left_out == ("txn_id", "created_at", "note")
    assert [column.name for column in table.columns] == [*CLEAN[0][0], "store_id"]


def test_a_stored_model_still_gets_the_id_that_it_was_trained_on():
    assert encode(with_bookkeeping()[:2], [Column("txn_id")]).tolist() == [[500], [501]]


def test_the_judge_sees_no_stamps_whatever_the_batch():
    features = with_bookkeeping()
    for batch in features, features[:1]:
        assert sample_of(batch, with_stamps=False).layouts == [(*CLEAN[0][0], "note", "store_id")]


@pytest.mark.slow
def test_a_drift_is_not_explained_by_ids(run, tmp_path):
    numbered = [(x | {"txn_id": n}, *rest) for n, (x, *rest) in enumerate(rows(2000, [1500]))]
    path = write(
        tmp_path / "a.jsonl", lambda x, y, p, s: {"features": x, "label": y, "prediction": [1 - s, s]}, numbered
    )
    (drift,) = [event for event in run("replay", path, "--json").events if event["type"] == "drift"]
    assert drift["explanation"]["left_out"] == ["txn_id"]
