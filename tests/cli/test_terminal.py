"""What a person or a pipeline gets from the command line."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from streamproc.cli.commands import COMMANDS
from tests.streams import bad_release_stream, drifting_stream, write_json_lines

DRIFTING = drifting_stream(4000, [2000], seed=1)
ESCAPES = "\x1b]0;title\x07\x9b2J\u202e"


@pytest.mark.parametrize(
    ("records", "status"),
    [
        (DRIFTING[:2000], 0),
        (DRIFTING, 3),
        (bad_release_stream(4000, 2000), 3),
        ([record | {"features": None} for record in DRIFTING], 3),
        ([{"label": 0.5, "prediction": 1}], 1),
    ],
    ids=["stable", "drift", "bad release", "no features", "nothing usable"],
)
def test_fail_on_drift_has_its_own_status(run, tmp_path, records, status):
    result = run("replay", write_json_lines(tmp_path / "a.jsonl", records), "--fail-on-drift")
    assert result.status == status
    assert result.out.splitlines()[-1].startswith("summary")


def test_refinements_show_as_their_last(run, tmp_path):
    path = write_json_lines(tmp_path / "a.jsonl", DRIFTING)
    first, *between, last = (event["version"] for event in run("replay", path, "--json").of_type("model"))
    shown = [line.split()[1] for line in run("replay", path).out.splitlines() if line.startswith("model")]
    assert between
    assert shown == [f"{first},", f"{last},"]


def on_a_terminal(*arguments):
    screen, device = pty.openpty()
    command, shown = [sys.executable, "-m", "streamproc", *arguments], b""
    with subprocess.Popen(command, stdout=device, stderr=device, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(device)
        with suppress(OSError):  # Linux's way to say that the other end is closed.
            while chunk := os.read(screen, 65536):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0, shown
    return shown.decode()


@pytest.mark.slow
def test_escapes_in_records_do_not_reach_the_terminal(run, tmp_path):
    records = [
        {
            "features": {f"feature{ESCAPES}{name}": value for name, value in record["features"].items()},
            "label": f"label{ESCAPES}{record['label']}",
            "prediction": f"label{ESCAPES}{record['prediction']}",
            "model": f"model{ESCAPES}",
            "model_version": f"version{ESCAPES}",
        }
        for record in DRIFTING
    ]
    path = write_json_lines(tmp_path / f"file{ESCAPES}.jsonl", records)
    screen = on_a_terminal("replay", path)
    # Labels are quoted by the warning that they share no class with the predictions.
    mismatched = write_json_lines(tmp_path / "b.jsonl", [record | {"prediction": 1} for record in records[:300]])
    screen += run("replay", mismatched).err
    for name in ("feature", "label", "model"):
        assert name + r"\x1b]0;title\x07\x9b2J\u202e" in screen
    as_json = run("replay", path, "--json")
    assert as_json.of_type("drift")[0]["model"] == f"model{ESCAPES}"
    for part in ("\x1b]", "\x07", "\x9b", "\u202e"):
        assert part not in screen + as_json.out + as_json.err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_can_be_copied(run, command):
    assert f"\nExamples:\n  streamproc {command}" in run(command, "--help").out


def test_bash_completes_commands_flags_and_choices():
    script = """
        eval "$(_STREAMPROC_COMPLETE=source_bash streamproc)"
        for line in "rep" "replay a.csv --fail" "worker --role v"; do
            COMP_WORDS=(streamproc $line); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
            _streamproc_completion streamproc; echo "${COMPREPLY[@]}"
        done
    """
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    offered = subprocess.check_output(["bash", "-c", script], env=environment, text=True)
    assert offered.splitlines() == ["replay", "--fail-on-drift", "validator"]


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_are_offered_flags(run, monkeypatch, shell):
    monkeypatch.setenv("_STREAMPROC_COMPLETE", f"complete_{shell}")
    monkeypatch.setenv("_TYPER_COMPLETE_ARGS", "streamproc watch --webhook-f")
    monkeypatch.setenv("_TYPER_COMPLETE_FISH_ACTION", "get-args")
    assert "--webhook-file" in run().out
