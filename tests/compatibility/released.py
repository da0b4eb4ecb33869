"""Reads the fixtures, and says what it means to agree with them."""

import gzip
import json
from pathlib import Path

import pytest

COMMIT = "f31ef43"
FOLDER = Path(__file__).parent / COMMIT
SECOND = "0cbb747"
RELEASES = (COMMIT, SECOND)
CORRECTED = {"p_value", "confirmed_offset", "confirmed_time", "rates_after", "explanation", "reason"}
OUTCOMES = ("drift", "performance_shift", "dismissed", "unverifiable")
PROFILES = ("default", "paper")


def folder_of(release):
    return FOLDER.with_name(release)


def load(name, release=COMMIT):
    content = (folder_of(release) / name).read_bytes()
    return json.loads(gzip.decompress(content) if name.endswith(".gz") else content)


def as_bytes(entries):
    return {key: entry.encode() for key, entry in entries.items()}


def assert_holds(found, released, path="found"):
    """Every released field has its released value. Other fields may have been added, at any depth."""
    if isinstance(released, dict):
        assert isinstance(found, dict), path
        for name, value in released.items():
            assert name in found, f"{path}.{name} is missing"
            assert_holds(found[name], value, f"{path}.{name}")
    elif isinstance(released, list):
        assert isinstance(found, list), path
        assert len(found) == len(released), f"{path} has {len(found)} items, and had {len(released)}"
        for place, pair in enumerate(zip(found, released, strict=True)):
            assert_holds(*pair, f"{path}[{place}]")
    elif isinstance(released, float):
        # Another processor may sum in another order.
        assert found == pytest.approx(released, rel=1e-4, abs=1e-6), f"{path} is {found!r}, and was {released!r}"
    else:
        assert (type(found), found) == (type(released), released), f"{path} is {found!r}, and was {released!r}"


def assert_same_events(profile, found, released):
    assert released, "there is nothing to compare with"
    if profile == "paper":
        assert_holds(found, released)
    else:
        assert_same_default_events(found, released)


def assert_same_default_events(found, released):
    """The same alarms with the same outcomes, and a model for each drift.

    When the default profile looks, its p-values and its models are results that later releases correct.
    """

    def owed(events):
        alarms = [each for each in events if each["type"] not in ("candidate", "model", "summary")]
        return [{name: value for name, value in each.items() if name not in CORRECTED} for each in alarms]

    def drifts_with_models(events):
        return sorted({each["drift_id"] for each in events if each["type"] == "model"})

    assert owed(released)
    assert_holds(owed(found), owed(released))
    assert drifts_with_models(found) == drifts_with_models(released)
