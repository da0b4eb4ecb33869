"""Every example of the manual is run, unless a list here says why it is only checked. A new kind of example fails."""

import argparse
import gzip
import importlib.util
import json
import os
import re
import runpy
import sys
import tomllib
import uuid

import jsonschema
import pytest
from sklearn.linear_model import LogisticRegression

import streamproc
from streamproc.cli.commands import COMMANDS
from streamproc.cli.gate import DRIFT_STATUS
from streamproc.cli.main import main
from tests.shipping import manual
from tests.streams import drifting_stream, write_csv, write_json_lines
from tests.support import ROOT

BROKER, TOPIC = "localhost:9092", "scores"

ONLY_PARSED = {
    "worker": "it never ends; tests/kafka runs it",
    "watch": "it never ends; tests/kafka and tests/operations run it",
    "dashboard": "it never ends; the report's tests run it",
    "demo": "tests/cli/test_demo.py runs it",
    "evaluate": "it takes minutes; tests/evaluation runs a small one",
    "--install-completion": "it edits the user's shell profile",
}
OTHER_PROGRAMS = {
    "make": "CI itself runs these; the target must exist",
    "python": "benchmarks take minutes; the module must exist and parse the flags",
    "pip": "it changes the environment; the extras must exist",
    "docker": "it needs an engine; its files must exist",
    "kubectl": "it needs a cluster; its files must exist",
    "curl": "it needs a running worker; tests/kafka asks the routes",
    "deploy/local-kafka": "it never ends; the tests' broker comes from it; its flags must exist",
    ".ci/run": "it runs this test",
    "pytest": "it runs this test; its files must exist",
    "source": "it changes the shell",
}

EXAMPLES = manual.commands()
OURS = [example for example in EXAMPLES if example.words[0] == "streamproc"]
OTHERS = [example for example in EXAMPLES + manual.mentions() if example.words[0] != "streamproc"]


def is_run(example):
    """A block that exports variables describes the reader's own cluster."""
    return example.words[1] not in ONLY_PARSED and not example.variables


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
    table("weather.csv", lambda _, features, label, prediction: {"features": features, "label": label})
    table(
        "payments.csv",
        lambda _, features, label, prediction: {"features": features, "fraud": label, "score": prediction},
    )
    table("predictions.csv", lambda number, label, **rest: rest | {"id": number})
    table("labels.csv", lambda number, label, **_: {"features": {}, "id": number, "label": label})
    (folder / "slack-url").write_text("http://127.0.0.1/never-called")
    (folder / "kafka").write_text("password")
    return folder


@pytest.fixture(scope="module")
def scores(files, broker):
    """A topic with a drift, and with the events and models that it leads to."""
    topic = f"manual-{uuid.uuid4().hex[:12]}"
    for arguments in (
        ["produce", str(files / "history.csv"), "--broker", broker, "--topic", topic],
        ["replay", f"kafka://{broker}/{topic}", "--publish"],
    ):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(arguments)
    return topic


@pytest.fixture(autouse=True)
def _in_the_folder(files, monkeypatch):
    monkeypatch.chdir(files)


def write_config(files, broker, topic):
    (files / "streamproc.toml").write_text(f'broker = "{broker}"\ntopic = "{topic}"\n')


@pytest.mark.parametrize("example", list(filter(is_run, OURS)), ids=str)
def test_an_example_runs(example, files, run, topic, request):
    words = example.words[1:]
    if any(word in ("--broker", "--config") or "://" in word for word in words):
        broker = request.getfixturevalue("broker")
        topic = topic if words[0] == "produce" else request.getfixturevalue("scores")
        write_config(files, broker, topic)
        ours = {BROKER: broker, TOPIC: topic, f"kafka://{BROKER}/{TOPIC}": f"kafka://{broker}/{topic}"}
        for flag, word in zip(["", *words], words, strict=False):
            assert word in ours or not (flag == "--broker" or "://" in word), f"use {BROKER} and the topic {TOPIC}"
        words = [ours.get(word, word) for word in words]
    result = run(*words)
    assert result.status == (DRIFT_STATUS if "--fail-on-drift" in words else 0), result.out + result.err
    if words[0] == "replay":
        assert re.search(r'^drift |"type":"drift"', result.out, re.M), result.out


@pytest.mark.parametrize("example", [example for example in OURS if not is_run(example)], ids=str)
def test_an_example_parses(example, files, parse, monkeypatch):
    write_config(files, BROKER, TOPIC)
    for name, value in example.variables.items():
        assert f"| `{name.removeprefix('STREAMPROC_').lower()}` |" in (ROOT / "docs" / "settings.md").read_text()
        monkeypatch.setenv(name, value.removeprefix("/run/secrets/"))
    if example.words[1] in COMMANDS:
        result = parse(*example.words[1:])
        assert result.status == 0, result.err
    else:
        assert f"{example.words[1]} " in parse("--help").out


def test_commands_in_sentences_have_the_flags_named(run):
    for mention in manual.mentions():
        program, command, *rest = mention.words
        if program == "streamproc" and command != "COMMAND":
            is_flag = command.startswith("--")
            result = run("--help") if is_flag else run(command, "--help")
            assert result.status == 0, str(mention)
            named = {word for word in (command, *rest) if word.startswith("--")}
            assert named <= set(re.findall(r"--[\w-]+", result.out)), str(mention)


class Parsed(Exception):
    pass


def check_module(name, arguments, monkeypatch):
    specification = importlib.util.find_spec(name)
    assert specification, name
    if name.startswith("benchmarks") and "parse_args(" in specification.loader.get_source(name):
        parse_args = argparse.ArgumentParser.parse_args

        def parse_and_stop(parser):
            raise Parsed(parse_args(parser, arguments))

        monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
        monkeypatch.delitem(sys.modules, name, raising=False)
        with pytest.raises(Parsed):
            runpy.run_module(name, run_name="__main__")


@pytest.mark.parametrize("example", OTHERS, ids=str)
def test_another_programs_example_names_what_exists(example, monkeypatch):
    program, *words = example.words
    program = re.sub(r"^\S+/bin/|(?<=python)3$", "", program)
    assert program in OTHER_PROGRAMS, "run this example, or list its program with the reason"
    for word in words:
        if re.match(r"(deploy|tests|benchmarks|docs|schemas)/", word):
            assert (ROOT / word).exists()
    if program == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
        assert {word for word in words if "=" not in word} <= set(targets)
    elif program == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert set(re.findall(r"\w+", " ".join(re.findall(r"\[(.*?)\]", " ".join(words))))) <= extras.keys()
    elif program == "python":
        assert words[0] == "-m"
        check_module(words[1], words[2:], monkeypatch)
    elif "/" in program:
        assert os.access(ROOT / program, os.X_OK)
        assert all(word in (ROOT / program).read_text() for word in words if word.startswith("--"))


@pytest.mark.parametrize(("page", "code"), manual.blocks("python"), ids=lambda text: text.split("\n")[0])
def test_python_runs(page, code, request):
    model = LogisticRegression().fit([[0, 0], [1, 1]], [0, 1])
    names = {"streamproc": streamproc, "my_model": model, "fitted_linear_model": model}
    if "LiveModel(" in code:
        assert f'LiveModel("{BROKER}", "{TOPIC}"' in code
        code = code.replace(BROKER, request.getfixturevalue("broker")).replace(TOPIC, request.getfixturevalue("scores"))
    exec(compile(code, page, "exec"), names)
    if "live" in names:
        with names["live"] as live:
            assert live.version.startswith("0-")


def test_json_fits_its_schema():
    for _, text in manual.blocks("json"):
        document = json.loads(text)
        schema = ROOT / "schemas" / f"{document.get('type', 'record')}.schema.json"
        jsonschema.validate(document, json.loads(schema.read_text()))


def test_toml_is_a_workers_settings_file(files, parse):
    for page, text in manual.blocks("toml"):
        (files / "example.toml").write_text(text)
        result = parse("worker", "--config", "example.toml", "--broker", BROKER, "--topic", TOPIC)
        assert result.status == 0, f"{page}: {result.err}"


def test_no_kind_of_block_is_passed_over():
    """A block with no language, or `text`, is a diagram or output."""
    assert manual.languages() <= {"sh", "console", "python", "json", "toml", "text", ""}
