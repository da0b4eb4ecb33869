import subprocess
import sys

import pytest
import typer

from streamproc.cli.commands import COMMANDS, UsageError
from streamproc.cli.options import configurable
from streamproc.settings import Settings


def settings_from(*arguments):
    seen = []

    def command(settings: Settings):
        seen.append(settings)

    app = typer.Typer()
    app.command()(configurable(command))
    app(list(map(str, arguments)), standalone_mode=False)
    return seen[0]


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "settings.toml").write_text(text)
        return tmp_path / "settings.toml"

    return write


def test_a_flag_beats_a_variable_which_beats_the_file_which_beats_the_profile(config, monkeypatch):
    path = config('profile = "paper"\nwindow = 30\ncost = 3\npermutations = 30')
    monkeypatch.setenv("STREAMPROC_COST", "2")
    monkeypatch.setenv("STREAMPROC_PERMUTATIONS", "20")
    settings = settings_from("--config", path, "--permutations", 19)
    assert (settings.permutations, settings.cost, settings.window, settings.kernel) == (19, 2, 30, "linear")


@pytest.mark.parametrize("text", ["0.9,0.95", "[0.9, 0.95]"])
def test_a_list_is_written_alike_in_a_flag_and_a_variable(monkeypatch, text):
    assert settings_from("--decays", text).decays == (0.9, 0.95)
    monkeypatch.setenv("STREAMPROC_DECAYS", text)
    assert settings_from().decays == (0.9, 0.95)


def test_a_switch_overrides_the_profile_both_ways():
    assert settings_from("--profile", "paper", "--standardise").standardise
    assert not settings_from("--no-standardise").standardise


def test_one_file_may_hold_the_keys_of_other_commands(config):
    assert (
        settings_from("--config", config('broker = "a:1"\ntrain = 5\ngroup = "g"\ntest-level = 0.2')).test_level == 0.2
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windw = 30", "unknown key 'windw'.*did you mean 'window'"),
        ("window = 3", "window in .*settings.toml: should be greater"),
        ("window = ", "not valid TOML"),
    ],
)
def test_a_wrong_file_is_refused(config, text, message):
    with pytest.raises(UsageError, match=message):
        settings_from("--config", config(text))


def test_a_wrong_value_is_one_line_that_names_its_origin_and_not_the_value(run, monkeypatch):
    monkeypatch.setenv("STREAMPROC_WINDOW", "hunter2")
    result = run("replay", "any.csv")
    assert result.status == 2
    [line] = result.err.splitlines()
    assert "STREAMPROC_WINDOW" in line
    assert "hunter2" not in line


def test_a_missing_setting_is_named(run):
    assert "--broker is required" in run("produce", "any.csv", "--topic", "t").err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_no_heavy_library(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "streamproc", command, "--help"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert f"Usage: streamproc {command}" in result.stdout
    imported = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "faust", "sklearn", "confluent_kafka"}
