import functools
import gzip

import pytest

from streamproc.cli import main
from streamproc.cli.commands import load_command
from tests.streams import drifting_stream, write_csv, write_json_lines, write_usenet_stand_in


@pytest.fixture
def parse(run, monkeypatch):
    """Takes a command line through the real parser and the settings' checks, and stops before the command's body."""

    def hollow(name):
        return functools.wraps(load_command(name))(lambda **arguments: None)

    def parse(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(main, "load_command", hollow)
            return run(*arguments)

    return parse


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The files that the examples name."""
    folder = tmp_path_factory.mktemp("examples")
    records = drifting_stream(3000, [2000], seed=1)
    for record in records:
        record["features"] = {"amount": record["features"]["a"], "age": record["features"]["b"]}

    def table(name, columns):
        write_csv(folder / name, [columns(number, **record) for number, record in enumerate(records)])

    write_json_lines(folder / "history.jsonl", records)
    history = write_csv(folder / "history.csv", records)
    (folder / "history.csv.gz").write_bytes(gzip.compress(history.read_bytes()))
    for month, name, part in (1, "january", records[:1500]), (2, "february", records[1500:]):
        (export := folder / "exports" / f"2026-0{month}").mkdir(parents=True)
        content = write_csv(folder / f"{name}.csv", part).read_bytes()
        (export / "part-0.csv.gz").write_bytes(gzip.compress(content))
    table("weather.csv", lambda _, features, label, prediction: {"features": features, "label": label})
    table(
        "payments.csv",
        lambda _, features, label, prediction: {"features": features, "fraud": label, "score": prediction},
    )
    table("predictions.csv", lambda number, label, **rest: rest | {"id": number})
    table("labels.csv", lambda number, label, **_: {"features": {}, "id": number, "label": label})
    (folder / "DIR").mkdir()
    write_usenet_stand_in(folder / "DIR")
    return folder
