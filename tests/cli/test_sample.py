import csv
import hashlib
import resource
import subprocess
import sys

import pytest

from streamproc.demo.history import CHANGE_ROW, ROWS


def test_the_sample_is_always_the_same_and_its_model_fails_at_the_change(run, tmp_path):
    result = run("sample", path := tmp_path / "history.csv")
    assert result.status == 0
    assert "generated" in result.out
    with path.open() as file:
        hits = [row["label"] == row["prediction"] for row in csv.DictReader(file)]
    assert len(hits) == ROWS
    assert sum(hits[CHANGE_ROW - 1000 : CHANGE_ROW]) > 920
    assert sum(hits[CHANGE_ROW : CHANGE_ROW + 1000]) < 800
    assert hashlib.sha256(path.read_bytes()).hexdigest().startswith("db7f36b97a6a")


def test_a_file_is_never_overwritten(run, tmp_path):
    (path := tmp_path / "history.csv").write_text("mine")
    result = run("sample", path)
    assert (result.status, path.read_text()) == (1, "mine")
    assert "exists already" in result.err


@pytest.mark.parametrize(
    ("name", "status", "reason"), [("history.parquet", 2, "must end in .csv"), ("absent/a.csv", 1, "No such file")]
)
def test_a_name_that_cannot_be_used_is_refused(run, tmp_path, name, status, reason):
    result = run("sample", tmp_path / name)
    assert result.status == status
    assert reason in result.err
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_no_half_sample(tmp_path):
    result = subprocess.run(
        [sys.executable, "-B", "-m", "streamproc", "sample", tmp_path / "history.csv"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (1, "error: [Errno 27] File too large\n")
    assert not list(tmp_path.iterdir())


def test_neither_file_of_the_clicks_is_written_if_one_exists(run, tmp_path):
    (labels := tmp_path / "adverts-labels.csv").write_text("mine")
    assert run("sample", tmp_path / "adverts.csv", "--kind", "clicks").status == 1
    assert (list(tmp_path.iterdir()), labels.read_text()) == ([labels], "mine")
