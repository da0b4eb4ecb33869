"""A change is laid on the features that have a part in it, and on no other."""

import json

import numpy as np
import pytest

from streamproc.detection.attribution import beyond_chance
from streamproc.learning.table import Table
from streamproc.learning.training import Examples
from streamproc.validator.comparison import Comparison, Sample

NOISE = {
    "normal": lambda random: random.normal(),
    "text": lambda random: f"u{random.integers(10_000)}",
    "integer": lambda random: int(random.integers(10_000)),
    "skewed_text": lambda random: f"z{random.zipf(1.3) % 10_000}",
    "skewed_integer": lambda random: int(random.zipf(1.3) % 10_000),
    "rare_flag": lambda random: int(random.random() < 0.002),
}


def noise(random):
    return {name: draw(random) for name, draw in NOISE.items()}


def replayed(run, tmp_path, seed, truth, *flags):
    """The model goes by `a`, as the labels do for 3,000 records. Then they follow `truth`."""
    random, lines = np.random.default_rng(seed), []
    for place in range(4500):
        features = {"a": random.normal(), "b": random.normal(), "shop": f"s{random.integers(5)}"} | noise(random)
        label = (truth(features) if place >= 3000 else features["a"] > 0) != (random.random() < 0.05)
        lines.append(json.dumps({"features": features, "label": int(label), "prediction": int(features["a"] > 0)}))
    (source := tmp_path / "scores.jsonl").write_text("\n".join(lines))
    events = run("replay", source, "--json", *flags).events
    drift = next(event for event in events if event["type"] == "drift")
    incidents = [event for event in events if event["type"] == "incident"]
    return [feature["name"] for feature in drift["explanation"]["features"]], incidents


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_and_its_incident_name_no_noise(run, tmp_path, seed):
    named, incidents = replayed(run, tmp_path, seed, lambda features: features["b"] > 0)
    assert named
    assert set(named) <= {"a", "b"}
    assert incidents
    assert {name for incident in incidents for name in incident["features"]} <= {"a", "b"}


def test_a_text_that_has_a_part_is_named(run, tmp_path):
    named, _ = replayed(run, tmp_path, 0, lambda features: (features["a"] > 0) != (features["shop"] == "s0"))
    assert "shop" in named
    assert set(named) <= {"a", "shop"}


def test_the_papers_profile_ranks_all_numbers_and_no_idle_text(run, tmp_path):
    named, _ = replayed(run, tmp_path, 0, lambda features: features["b"] > 0, "--profile", "paper", "--standardise")
    assert set(named[:2]) == {"a", "b"}
    assert "normal" in named
    assert not {"text", "skewed_text", "shop"} & set(named)


@pytest.mark.parametrize(("after", "classes"), [(20, 2), (60, 2), (1000, 2), (100, 8)])
def test_noise_is_seldom_beyond_chance_however_short_the_second_window(after, classes):
    random = np.random.default_rng(after)
    table = Table.from_rows([noise(random) for _ in range(2000)])
    names, named = [column.name for column in table.columns], 0
    for _ in range(100):
        is_after = random.permutation(2000) < after
        errors = random.random(2000) < np.where(is_after, 0.4, 0.05)
        named += beyond_chance(table.values, names, random.integers(classes, size=2000), errors, is_after).any()
    assert named <= 3


@pytest.mark.parametrize("seed", range(5))
def test_only_the_inputs_that_moved_are_said_to_have(seed):
    random, is_after = np.random.default_rng(seed), np.arange(2060) >= 2000
    rows = [
        noise(random) | {"a": random.normal() + 1.5 * late, "shop": f"s{random.integers(2 if late else 10)}"}
        for late in is_after.tolist()
    ]
    examples = Examples.of(rows, random.integers(2, size=len(rows)).tolist())
    sample = Sample(examples, examples.labels, [None] * len(rows), is_after, np.arange(len(rows)), np.ones(len(rows)))
    assert set(Comparison(sample, 100, None, random).moved_inputs) == {"a", "shop"}
