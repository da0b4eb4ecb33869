"""`[models.NAME]`, and baselines."""

import pytest

from tests.judge.traffic import Traffic
from tests.streams import write_csv, write_json_lines

CONFIG = """
positive_label = "fraud"
[models.spam]
positive_label = "ham"
[models.trips]
task = "regression"
label = "minutes"
prediction = "eta"
"""


@pytest.mark.parametrize("write", [write_json_lines, write_csv])
def test_each_model_has_its_own_class_task_and_fields(run, tmp_path, write):
    records, blank = [], dict.fromkeys(("label", "prediction", "minutes", "eta"))
    for place in range(1200):
        for model, classes in ("cards", ["fraud", "fine"]), ("spam", ["spam", "ham"]):
            truth, said = classes[place % 2], classes[(place + (place > 900 and place % 3 == 0)) % 2]
            records.append(blank | {"model": model, "label": truth, "prediction": said})
        records.append(blank | {"model": "trips", "minutes": 20 + place % 7, "eta": 23})
    (config := tmp_path / "streamproc.toml").write_text(CONFIG)
    path = write(
        tmp_path / f"log.{'csv' if write is write_csv else 'jsonl'}",
        [each | {"features": {"a": 1}} for each in records],
    )
    result = run("replay", path, "--config", config, "--json")
    assert {(each["model"], each["positive_label"]) for each in result.of_type("suspected")} == {
        ("cards", "fraud"),
        ("spam", "ham"),
    }
    (summary,) = result.of_type("summary")
    assert summary["dead_letters"] == 0
    assert summary["models"][2]["measures"]["absolute_error"] == pytest.approx(12 / 7, abs=0.01)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("page_los = 0.1", "'page_los' is no setting of a model; did you mean 'page_loss'?"),
        ("page_loss = 7", "[models.a] page_loss: should be less than 1"),
        ("pool = false", "'pool' cannot differ by model"),
        ("model_field = 'x'", "'model_field' cannot differ by model"),
        ("task = 'regression'\nthreshold = 0.5", "--task regression has none"),
    ],
)
def test_a_bad_table_is_refused(run, tmp_path, table, complaint):
    (config := tmp_path / "streamproc.toml").write_text(f"[models.a]\n{table}")
    result = run("replay", "absent.csv", "--config", config)
    assert (result.status, complaint in result.err) == (2, True), result.err


def test_a_model_that_is_bad_from_its_first_record_pages_against_a_baseline(run, tmp_path):
    def replayed(records, *options):
        return run("replay", write_json_lines(tmp_path / "log.jsonl", records), "--json", *options)

    history, saved = Traffic(6000), tmp_path / "baseline"
    assert replayed(history.flip(0.3 * history.between(5000)).records(), "--save-baseline", saved).status == 0
    bad = Traffic(600, seed=1).flip(0.3).records()
    assert not replayed(bad).of_type("incident")
    page = replayed(bad, "--baseline", saved).of_type("incident")[0]
    assert (page["pages"], page["offset"] < 300) == (True, True)
    assert page["loss"]["usual"] == pytest.approx(0.11, abs=0.02)
    # Its classes come in another order.
    sound = sorted(Traffic(2, seed=2).records(), key=lambda each: each["label"] == history.labels[0])
    assert not replayed(sound + Traffic(3000, seed=3).records(), "--baseline", saved).of_type("incident")

    other = replayed([each | {"features": {"x": 1, "y": 2}} for each in bad], "--baseline", saved)
    assert (other.status, "is for other features" in other.err, "'x', 'y'" in other.err) == (2, True, True)
    assert "none of these models" in replayed([each | {"model": "m"} for each in bad], "--baseline", saved).err
    for content, complaint in [(saved.read_bytes()[:-9], "is damaged"), (b"{}", "is no baseline")]:
        saved.write_bytes(content)
        result = replayed(bad, "--baseline", saved)
        assert (result.status, complaint in result.err) == (2, True)
