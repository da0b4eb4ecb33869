"""Feature health with no labels: how soon each fault is named, and what pages that should not.

python -m benchmarks.checks.health [--seeds 20] [--first-seed 1000] [faults] [calm] [FILE.csv.gz ...]
"""

import argparse
import csv
import gzip

import numpy as np

from tests.support.feeds import COUNTRIES, changed, incidents_of, shop
from tests.support.topics import pages

FAULTS = {
    "vanishes": ("amount", lambda _: None),
    "'null'": ("country", lambda _: "null"),
    "null, from 10%": ("tenure", lambda _: None),
    "0": ("amount", lambda _: 0),
    "-1, a count": ("items", lambda _: -1),
    "a default": ("age", lambda _: 40),
    "0, a count": ("items", lambda _: 0),
    "0, a flag": ("member", lambda _: 0),
    "a usual category": ("country", lambda _: "US"),
    "'unknown'": ("device", lambda _: "unknown"),
    "to text": ("trust", str),
    "to a number": ("country", list(COUNTRIES).index),
    "x100, skewed": ("amount", lambda cell: cell * 100),
    "x1000, about 0": ("balance", lambda cell: cell * 1000),
    "x100, a count": ("items", lambda cell: cell * 100),
    "/60, skewed": ("tenure", lambda cell: cell / 60),
    "/100": ("age", lambda cell: cell / 100),
    "x10, narrow": ("trust", lambda cell: cell * 10),
    "'de'": ("country", str.lower),
    "'Germany'": ("country", COUNTRIES.get),
    "'de' alone": ("country", lambda cell: cell.replace("DE", "de")),
    "'Germany' alone": ("country", lambda cell: cell.replace("DE", "Germany")),
}


def delay_of(seed, name, change, share):
    """With no name, the predictions collapse, from a class of that share."""
    random = np.random.default_rng(seed)
    start = int(random.integers(2000, 8000))
    table, is_late = shop(random, start + 3000), np.arange(start + 3000) >= start
    predictions = (random.random(len(is_late)) < (0.3 if name else share)).astype(int)
    if name:
        table = changed(table, name, change, is_late & (random.random(len(is_late)) < share))
    else:
        predictions[start:] = 0
    found = pages(incidents_of(table, predictions))
    is_right = len(found) == 1 and found[0].features == ([name] if name else []) and found[0].offset >= start
    return found[0].offset + 1 - start if is_right else np.inf


def faults(seeds):
    print("| fault | within 500 | median delay | in 30% of records: within 3,000 | median delay |\n" + "|---" * 5 + "|")
    for title, (name, change) in FAULTS.items():
        whole, part = (np.array([delay_of(seed, name, change, share) for seed in seeds]) for share in (1, 0.3))
        cells = (whole <= 500).sum(), np.median(whole), (part < np.inf).sum(), np.median(part)
        print(f"| {title} |", " | ".join(f"{cell:.0f}" for cell in cells), "|")
    for share in (0.5, 0.1, 0.02):
        delays = np.array([delay_of(seed, None, None, share) for seed in seeds])
        print(f"| predictions collapse, from {share:.0%} | {(delays <= 500).sum()} | {np.median(delays):.0f} | | |")


def cycling(random, count):
    table, places = shop(random, count), np.arange(count)
    days = places / random.choice([1000, 5000, 20_000, 50_000]) + random.random()
    sun = np.sin(2 * np.pi * days)
    table["amount"] *= np.exp(sun)
    table["trust"] += 2 * sun
    table["device"][random.random(count) < -0.9 * sun] = "phone"
    table["tenure"][random.random(count) < -0.3 * sun] = np.nan
    return table | {
        "hour": days * 24 // 1 % 24,
        "weekday": np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])[days.astype(int) % 7],
        "month": days // 30 % 12,
        "is_night": sun < 0,
        "sunlight": np.maximum(sun, 0) * random.uniform(700, 900, count),
        "load": np.exp(2 * sun + random.normal(0, 0.1, count)),
    }


def stepping(random, count):
    table, spells = shop(random, count), np.arange(count) // 5000
    steps = random.choice([-1, 0, 1], (3, spells[-1] + 1))[:, spells]
    table["amount"] *= np.exp(steps[0])
    table["balance"] += 2 * steps[1]
    table["session"] += 30 * steps[2]
    for spell in range(spells[-1] + 1):
        values = [*COUNTRIES, "JP", "IN"][: 6 + min(spell // 3, 2)]
        mix = random.dirichlet(np.full(len(values), 2))
        table["country"][spells == spell] = random.choice(values, np.count_nonzero(spells == spell), p=mix)
    return table | {"late": np.where(spells > 4, random.normal(size=count), np.nan)}


def odd(random, count):
    places = np.arange(count)
    is_burst = np.repeat(random.random(count // 200 + 1) < 0.1, 200)[:count]
    return shop(random, count) | {
        "counter": places,
        "uptime": places % 17_000,
        "epoch": 1.7e9 + places,
        "walk": random.normal(size=count).cumsum(),
        "id": np.char.add("r", random.integers(10**9, size=count).astype(str)),
        "page": np.char.add("p", random.zipf(1.3, count).astype(str)),
        "sparse": random.exponential(size=count) * (random.random(count) < 0.03),
        "seldom": np.where(random.random(count) < 0.05, random.normal(size=count), np.nan),
        "bursts": random.poisson(20, count) * is_burst,
        "in_bursts": np.where(is_burst, random.normal(size=count), np.nan),
    }


def sorted_by_region(random, count):
    regions = np.arange(count) // 7000
    towns = np.array(
        ["".join(letters).title() for letters in random.choice(list("aeiklmnorst"), (regions[-1] * 5 + 5, 6))]
    )
    table = shop(random, count) | {"region": regions, "town": towns[5 * regions + random.integers(5, size=count)]}
    return table | {"rural": random.random(count) < random.choice([0, 0.2, 0.5], regions[-1] + 1)[regions]}


def calm(seeds, count=100_000):
    kinds = {"stable": shop, "cycling": cycling, "stepping": stepping, "odd features": odd, "sorted": sorted_by_region}
    for title, make in kinds.items():
        alarms = []
        for seed in seeds:
            random = np.random.default_rng(seed)
            predictions = (random.random(count) < random.choice([0.5, 0.1, 0.01, 0.001])).astype(int)
            found = [each for each in incidents_of(make(random, count), predictions) if each.status == "opened"]
            alarms += [f"  seed {seed}, at {each.offset}: {each.evidence}" for each in found]
        print(f"{title}: {len(alarms)} false alarms in {len(seeds) * count:,} records", *alarms[:6], sep="\n")


def real(path):
    """A CSV file with a header. With no predictions, the labels stand for them."""
    with gzip.open(path, "rt") as file:
        names, *rows = csv.reader(file)
    table = {name: _typed(cells) for name, cells in zip(names, zip(*rows, strict=True), strict=True)}
    predictions = np.unique(table.get("prediction", table[names[-1]]), return_inverse=True)[1]
    features = {name: table[name] for name in names[:-1] if name not in ("label", "prediction", "time")}
    found = pages(incidents_of(dict(list(features.items())[:100]), predictions))
    print(f"{path}: {len(found)} pages", *(f"  at {each.offset}: {each.evidence}" for each in found[:6]), sep="\n")


def _typed(cells):
    try:
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return np.array(cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["faults", "calm"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    for part in options.parts:
        if run := {"faults": faults, "calm": calm}.get(part):
            run(range(options.first_seed, options.first_seed + options.seeds))
        else:
            real(part)
