"""Which features look broken between two windows, and what the validator makes of them."""

import numpy as np
import pytest

from streamproc.validator.symptoms import find_symptoms
from tests.validator.test_causes import BEFORE, changes, traffic


def rows(seed, count, **spoilers):
    random = np.random.default_rng(seed)
    made = [
        {
            "amount": random.lognormal(3, 1),
            "margin": random.normal(),
            "country": str(random.choice(["US", "DE", "FR"])),
            "flag": int(random.random() < 0.3),
        }
        for _ in range(count)
    ]
    return [row | {name: spoil(row[name]) for name, spoil in spoilers.items()} for row in made]


def found(before, after, repairs=True):
    return find_symptoms(before, after, 1, repairs=repairs)


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("amount", lambda _: 0, "is 0 in 100%"),
        ("amount", lambda _: None, "is missing"),
        ("amount", lambda _: float("nan"), "is missing"),
        ("amount", lambda _: 10**400, "is missing"),
        ("amount", lambda value: -1 if value * 1000 % 2 < 1 else value, "is -1 in"),
        ("amount", lambda value: value * 100, "size"),
        ("amount", lambda value: value / 1000, "size"),
        ("amount", str, "type"),
        ("country", str.lower, "style"),
        ("country", lambda _: "unknown", "'unknown'"),
        ("country", len, "type"),
    ],
)
def test_a_broken_feature_is_named_and_so_is_its_repair(name, spoil, words):
    (symptom,) = found(rows(0, 1500), rows(1, 100, **{name: spoil}))
    assert (symptom.feature, symptom.is_certain) == (name, True)
    assert words in symptom.account
    assert [each.feature for each in found(rows(0, 1500, **{name: spoil}), rows(1, 100))] == [name]


@pytest.mark.parametrize(
    "spoilers",
    [
        {"margin": lambda value: value + 3},
        {"margin": lambda value: value / 100},
        {"country": lambda _: "US"},
        {"country": lambda value: "abroad" if value == "US" else value},
        {"country": {"US": "USA", "DE": "DEU", "FR": "FRA"}.get},
        {"flag": lambda _: 0},
    ],
)
def test_what_other_traffic_could_do_is_only_doubtful(spoilers):
    (symptom,) = found(rows(0, 1500), rows(1, 300, **spoilers), repairs=False)
    assert not symptom.is_certain


@pytest.mark.parametrize("count", [8, 30, 1000])
def test_sound_features_and_those_that_move_with_the_clock_have_no_symptom(count):
    for seed in range(10):
        dated = [
            row | {"day": place // 600, "id": f"r{place}", "seen": place, "session": f"s{1000 + place // 5}"}
            for place, row in enumerate(rows(seed, 1200 + count))
        ]
        assert not found(dated[:1200], dated[1200:])


def test_an_hour_that_passes_within_short_windows_is_no_fault():
    hourly = [row | {"hour": 6 + place // 25} for place, row in enumerate(rows(0, 250))]
    assert not found(hourly[:140], hourly[140:])


def test_a_measurement_that_often_was_zero_is_broken_when_it_always_is():
    (symptom,) = found(rows(0, 1500, amount=lambda value: value * (value > 5.5)), rows(1, 100, amount=lambda _: 0))
    assert symptom.is_certain


def test_a_day_of_the_week_is_not_stuck_at_zero_but_can_go_missing():
    sunday, monday = (rows(seed, 800, flag=lambda _, day=day: day) for seed, day in ((0, 6), (1, 0)))
    assert found(sunday, monday) == found(monday, sunday) == []
    assert [each.feature for each in found(sunday, rows(1, 100, flag=lambda _: None))] == ["flag"]


def test_nested_and_listed_features_are_named_by_their_path():
    before, after = rows(0, 500), rows(1, 100, amount=lambda _: None)
    for shaped, name in ((lambda row: {"order": row}, "order.amount"), (lambda row: list(row.values()), "0")):
        assert [each.feature for each in found(list(map(shaped, before)), list(map(shaped, after)))] == [name]


@pytest.mark.parametrize("unit", [0, 0.01, 100])
def test_a_broken_feature_comes_first_in_a_data_fault_and_its_repair_is_no_drift(unit):
    broken, repaired = changes(traffic(0, BEFORE) + traffic(1, BEFORE, unit=unit) + traffic(2, 1500))
    for shift in (broken, repaired):
        assert (shift.type, shift.cause) == ("performance_shift", "data_fault")
        assert shift.explanation.features[0].name == "a"
