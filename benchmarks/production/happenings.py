"""What happens to a world's traffic. Each kind has a true cause, and the seed draws its size and its features."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.production.worlds import WORLDS, joined, served, standard, take

BEFORE, AFTER = 12_000, 12_000
DAY, DAYS = 10_000, 14
EROSION, ERODED_POINTS = 400_000, 12
_POSITION = np.arange(BEFORE + AFTER)
_CHANGED = _POSITION >= BEFORE


def push(world, table, shape):
    """A change of the logit, of about unit size."""
    units = np.array(world.units(table))
    if shape == "linear":
        return standard(world.random.normal(size=len(units)) @ units)
    first, second = world.random.permutation(units)[:2]
    return standard(np.abs(first) if world.random.random() < 0.5 else np.tanh(first) * np.tanh(second))


def sized(world, table, change, points):
    """The multiple of `change` that costs the deployed model that many points of accuracy."""
    table, change = take(table, slice(-30_000, None)), change[-30_000:]
    logit, sign = world.logit(table), np.where(world.scores(table) >= 0.5, 1, -1)

    def loss(size):
        return (expit(sign * logit) - expit(sign * (logit + size * change))).mean() - points / 100

    return brentq(loss, 0, 200)


def tilted(world, strength):
    """Inputs that lean, by `strength`, towards the hard group and towards one side of a driver."""
    pool = world.inputs(150_000)
    is_hard = (pool["device"] == "tablet") if "device" in pool else (pool["plan"] == "trial")
    lean = 2.5 * is_hard + 0.7 * world.random.choice([-1, 1]) * world.units(pool)[world.random.integers(4)]
    chosen = np.empty(len(strength), int)
    for level in np.unique(steps := strength.round(1)):
        chances = np.exp(level * lean)
        chosen[steps == level] = world.random.choice(len(lean), np.sum(steps == level), p=chances / chances.sum())
    # Jittered, so that no record is the copy of another.
    table = take(pool, chosen)
    for name in world.drivers:
        table[name] = (table[name] * world.random.normal(1, 0.01, len(chosen))).round(3)
    return table


def usual(world, table):
    return served(world, table, world.labels(world.logit(table)))


def concept(world, shape, points, progress=_CHANGED, table=None):
    table = table or world.inputs(len(progress))
    change = push(world, table, shape)
    size = sized(world, table, change, points)
    return served(world, table, world.labels(world.logit(table) + progress * size * change))


def erosion(world):
    """Half of the runs turn the concept. In the others, ever more labels stop following it."""
    progress = np.clip((np.arange(BEFORE + EROSION) - BEFORE) / EROSION, 0, 1)
    if world.random.random() < 0.5:
        return concept(world, "linear", ERODED_POINTS, progress)
    traffic = usual(world, world.inputs(len(progress)))
    accuracy = np.mean(traffic.labels == traffic.predictions)
    traffic.labels ^= world.random.random(len(progress)) < progress * ERODED_POINTS / 100 / (2 * accuracy - 1)
    return traffic


def segment(world):
    traffic = usual(world, world.inputs(len(_CHANGED)))
    is_hit = _CHANGED & (traffic.table[world.category] == world.rare_value)
    traffic.labels[is_hit] = world.random.integers(2, size=is_hit.sum())
    return traffic


def new_class(world):
    traffic = usual(world, world.inputs(len(_CHANGED)))
    traffic.labels[_CHANGED & (world.units(traffic.table)[world.random.integers(4)] > 1.1)] = 2
    return traffic


def new_inputs(world):
    """A market opens whose customers lie beyond all that the model has seen."""
    table = world.inputs(len(_CHANGED))
    is_new = _CHANGED & (world.random.random(len(_CHANGED)) < world.random.uniform(0.5, 0.9))
    first, second = world.drivers[1:3]
    table[world.category] = np.where(is_new, "abroad", table[world.category])
    table[first] = table[first] + is_new * 3 * table[first].std()
    table[second] = table[second] + is_new * table[second].std()
    return served(world, table, world.labels(world.logit(table) * np.where(is_new, 0.1, 1)))


def class_mix(world):
    pool = usual(world, world.inputs(150_000))
    odds = world.random.uniform(2.5, 5) ** (world.random.choice([-1, 1]) if pool.labels.mean() > 0.3 else 1)
    is_kept = world.random.random(150_000) < np.where(pool.labels == 1, odds, 1) / max(odds, 1)
    chosen = np.r_[:BEFORE, BEFORE + np.flatnonzero(is_kept[BEFORE:])[:AFTER]]
    return served(world, take(pool.table, chosen), pool.labels[chosen])


def fault(world, spoil, name=None):
    table = world.inputs(len(_CHANGED))
    labels, name = world.labels(world.logit(table)), name or world.drivers[world.random.integers(2)]
    broken = take(table, _CHANGED)
    broken[name] = spoil(broken[name])
    traffic = served(world, joined(take(table, ~_CHANGED), broken), labels)
    traffic.culprit = name
    return traffic


def worse_model(world, versioned):
    traffic, table = usual(world, world.inputs(len(_CHANGED))), world.inputs(3000)
    labels, forgotten = world.labels(world.logit(table)), world.drivers[world.random.integers(4)]
    table[forgotten] = world.random.permutation(table[forgotten])
    traffic.scores = np.where(_CHANGED, world.scores(traffic.table, world.fit(table, labels)), traffic.scores)
    traffic.predictions = (traffic.scores >= 0.5).astype(int)
    traffic.versions = np.where(_CHANGED, "2", "1") if versioned else None
    return traffic


def moved_threshold(world):
    traffic = usual(world, world.inputs(len(_CHANGED)))
    traffic.predictions = (traffic.scores >= np.where(_CHANGED, world.random.choice([0.07, 0.93]), 0.5)).astype(int)
    return traffic


def _daily():
    return (1 - np.cos(2 * np.pi * np.arange(DAY * DAYS) / DAY)) / 2


def _step(world):
    return tilted(world, _CHANGED * world.random.uniform(0.8, 1.4))


# For each kind, the true cause and how to make its traffic. The cause of a stream that never changes is None.
KINDS = {
    "nothing": (None, lambda world: usual(world, world.inputs(len(_CHANGED)))),
    "concept, 9 points": ("concept", lambda world: concept(world, "linear", 9)),
    "concept, 3 points": ("concept", lambda world: concept(world, "linear", 3)),
    "concept, curved": ("concept", lambda world: concept(world, "curved", 8)),
    "concept and inputs": ("concept", lambda world: concept(world, "linear", 8, table=_step(world))),
    "a new class": ("concept", new_class),
    "the input mix steps": ("input_mix", lambda world: usual(world, _step(world))),
    "new inputs": ("input_mix", new_inputs),
    "the class mix steps": ("class_mix", class_mix),
    "a feature turns 0": ("data_fault", lambda world: fault(world, np.zeros_like)),
    "a feature turns null": ("data_fault", lambda world: fault(world, lambda column: column * np.nan)),
    "a feature times 100": ("data_fault", lambda world: fault(world, lambda column: column * 100)),
    "a number turns text": (
        "data_fault",
        lambda world: fault(world, lambda column: np.array([f"{cell} units" for cell in column], object)),
    ),
    "a category is respelled": ("data_fault", lambda world: fault(world, np.char.swapcase, world.category)),
    "a worse model": ("release", lambda world: worse_model(world, versioned=False)),
    "a worse version": ("release", lambda world: worse_model(world, versioned=True)),
    "a moved threshold": ("release", moved_threshold),
    "a 2% segment falls to chance": ("concept", segment),
    "a daily cycle in the inputs": ("input_mix", lambda world: usual(world, tilted(world, 1.3 * _daily()))),
    "a daily cycle in the concept": ("concept", lambda world: concept(world, "linear", 9, _daily())),
    "erosion": ("concept", erosion),
}


def generate(world, kind, seed):
    random = np.random.default_rng([seed, list(WORLDS).index(world), list(KINDS).index(kind)])
    return KINDS[kind][1](WORLDS[world](random))
