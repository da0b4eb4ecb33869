import numpy as np
import pytest

from streamproc.validator.faults import find_faults


def rows(seed, count, **changes):
    random = np.random.default_rng(seed)
    made = [
        {
            "amount": random.lognormal(3, 1),
            "country": str(random.choice(["US", "DE", "FR"])),
            "flag": int(random.random() < 0.3),
        }
        for _ in range(count)
    ]
    return [row | {name: change(row[name]) for name, change in changes.items()} for row in made]


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("amount", lambda _: 0, "is 0 in 100%"),
        ("amount", lambda _: None, "is missing"),
        ("amount", lambda _: float("nan"), "is missing"),
        ("amount", lambda value: -1 if value * 1000 % 2 < 1 else value, "is -1 in"),
        ("amount", lambda value: value * 100, "times as large"),
        ("amount", lambda value: value / 1000, "times smaller"),
        ("amount", str, "is text such as"),
        ("country", str.lower, "is spelled"),
        ("country", {"US": "USA", "DE": "DEU", "FR": "FRA"}.get, "in place of"),
        ("country", lambda _: "unknown", "'unknown'"),
        ("country", len, "is a number"),
    ],
)
def test_a_broken_feature_is_named_and_so_is_its_repair(name, change, words):
    (fault,) = find_faults(rows(0, 1500), rows(1, 100, **{name: change}), 1)
    assert (fault.feature, fault.is_certain) == (name, True)
    assert words in fault.account
    assert [each.feature for each in find_faults(rows(0, 1500, **{name: change}), rows(1, 100), 1)] == [name]


@pytest.mark.parametrize(
    "changes", [{"amount": lambda value: 2 * value}, {"country": lambda _: "US"}, {"flag": lambda _: 0}]
)
def test_what_other_traffic_could_do_is_left_to_the_labels(changes):
    (fault,) = find_faults(rows(0, 1500), rows(1, 300, **changes), 1)
    assert not fault.is_certain


@pytest.mark.parametrize("count", [8, 30, 1000])
def test_sound_features_and_those_that_move_with_the_clock_are_no_fault(count):
    for seed in range(20):
        dated = [
            row | {"day": place // 600, "id": f"r{place}", "seen": place}
            for place, row in enumerate(rows(seed, 1200 + count))
        ]
        assert not find_faults(dated[:1200], dated[1200:], 1)


def test_a_day_of_the_week_is_not_stuck_at_zero_but_can_go_missing():
    sunday, monday = (rows(seed, 800, flag=lambda _, day=day: day) for seed, day in ((0, 6), (1, 0)))
    assert find_faults(sunday, monday, 1) == find_faults(monday, sunday, 1) == []
    assert [fault.feature for fault in find_faults(sunday, rows(1, 100, flag=lambda _: None), 1)] == ["flag"]
