"""Settings that cannot work together."""

import re

import pytest

import streamproc
from streamproc.cli.main import main
from streamproc.detection.looks import LOOKS
from streamproc.settings import Settings, look_level, permutations_of

RECORDS = [{"features": [0.5], "label": 1, "prediction": 1}]


def test_the_looks_spend_the_level_and_no_more():
    assert look_level(Settings()) * len(LOOKS) == pytest.approx(Settings().test_level)
    assert look_level(Settings(window=50)) == Settings().test_level


@pytest.mark.parametrize("level", [0.4, 0.01, 0.001, 0.0001])
def test_unset_permutations_leave_room_for_a_significant_test(level):
    settings = Settings(test_level=level)
    assert 3 / (1 + permutations_of(settings)) <= look_level(settings)


@pytest.mark.parametrize(
    "given",
    [{"permutations": 199}, {"permutations": 19}, {"permutations": 50, "window": 50}, {"test_level": 1e-320}],
)
def test_the_level_that_a_refusal_advises_works(given):
    with pytest.raises(ValueError, match="permutations") as refusal:
        streamproc.DriftMonitor(**given)
    [level] = re.findall(r"test_level=([\d.]+) or more", str(refusal.value))
    settings = Settings(**given | {"test_level": float(level)})
    assert 1 / (1 + permutations_of(settings)) <= look_level(settings)


@pytest.mark.parametrize(
    "command", [["replay", "none.csv"], ["worker", "--broker", "127.0.0.1:19092", "--topic", "t", "--role", "joiner"]]
)
def test_a_command_names_the_conflict_and_both_ways_out(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*command, "--permutations", "199"])
    assert "leave --permutations unset, or pass --test-level 0.016 or more" in capsys.readouterr().err


def test_a_window_is_said_to_turn_performance_shifts_off(caplog):
    assert any("performance_shift off" in note for note in streamproc.replay(RECORDS, window=50).notes)
    assert not streamproc.replay(RECORDS, profile="paper").notes
    streamproc.DriftMonitor(window=50)
    assert "performance_shift off" in caplog.text
