"""Nine kinds of drifting stream. The seed draws each one's parameters as well as its records.

Every stream has a deployed model that was fitted on the first concept and is never repaired.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

STABLE, AFTER = 20_000, 6_000
TRAINING = 5_000
COUNT = TRAINING + STABLE + AFTER
CHANGED = np.arange(COUNT) >= TRAINING + STABLE


@dataclass
class Scored:
    features: np.ndarray
    labels: np.ndarray
    predictions: np.ndarray


def deploy(features, labels, model=None):
    model = model or make_pipeline(StandardScaler(), LogisticRegression())
    model.fit(features[:TRAINING], labels[:TRAINING])
    return Scored(features[TRAINING:], labels[TRAINING:], model.predict(features[TRAINING:]))


def noisy(random, truth, low=0.02, high=0.1):
    return (truth ^ (random.random(len(truth)) < random.uniform(low, high))).astype(int)


def sea(random, smallest, largest):
    features, threshold = random.uniform(0, 10, (COUNT, 3)), random.uniform(7.5, 9)
    step = random.uniform(smallest, largest) * random.choice([-1, 1])
    return deploy(features, noisy(random, features[:, :2].sum(axis=1) <= threshold + step * CHANGED, 0.05, 0.1))


def sea_subtle(random):
    return sea(random, 0.5, 1.0)


def sea_clear(random):
    return sea(random, 1.5, 2.5)


def turned(random, progress, smallest, largest):
    features = random.uniform(-1, 1, (COUNT, random.integers(4, 21)))
    first, second = np.linalg.qr(random.normal(size=(features.shape[1], 2)))[0].T
    angle = np.radians(random.uniform(smallest, largest)) * progress
    return features, noisy(random, np.cos(angle) * (features @ first) + np.sin(angle) * (features @ second) > 0)


def hyperplane_abrupt(random):
    return deploy(*turned(random, CHANGED, 15, 60))


def hyperplane_gradual(random):
    progress = np.clip((np.arange(COUNT) - TRAINING - STABLE) / random.uniform(1500, 6000), 0, 1)
    return deploy(*turned(random, progress, 30, 90))


def rare_class(random, share):
    """Part of the class moves to another side of the common one, where the model misses it."""
    labels = (random.random(COUNT) < share).astype(int)
    features = random.normal(size=(COUNT, random.integers(4, 13)))
    first, second = np.linalg.qr(random.normal(size=(features.shape[1], 2)))[0].T
    moved = CHANGED & (random.random(COUNT) < random.uniform(0.3, 0.7))
    features += labels[:, None] * random.uniform(3, 4.5) * np.where(moved[:, None], second, first)
    return deploy(features, labels, LogisticRegression(class_weight="balanced" if random.random() < 0.5 else None))


def rare_5_percent(random):
    return rare_class(random, 0.05)


def rare_1_percent(random):
    return rare_class(random, 0.01)


def non_linear(random):
    features = random.uniform(-1, 1, (COUNT, random.integers(2, 9)))
    x, y, shift = features[:, 0], features[:, 1], random.uniform(0.15, 0.4) * CHANGED
    circle, wave = (x - shift) ** 2 + y**2 < 0.45, y > 0.6 * np.sin(5 * (x - shift))
    board = np.sin(np.pi * 1.5 * (x - shift / 2)) * np.sin(np.pi * y) > 0
    labels = noisy(random, [circle, wave, board][random.integers(3)])
    return deploy(features, labels, DecisionTreeClassifier(max_depth=12, min_samples_leaf=10, random_state=0))


def errors_swap(random):
    """False positives become false negatives, and accuracy stays where it was."""
    features = random.normal(size=(COUNT, random.integers(2, 11)))
    margin, offset = features.sum(axis=1) / np.sqrt(features.shape[1]), random.uniform(0.12, 0.35)
    labels = noisy(random, margin > np.where(CHANGED, -offset, offset))
    return Scored(features[TRAINING:], labels[TRAINING:], (margin[TRAINING:] > 0).astype(int))


def wild_scales(random):
    features, labels = turned(random, CHANGED, 20, 60)
    scales = 10 ** random.uniform(-4, 6, features.shape[1])
    return deploy((features + random.uniform(-20, 20, features.shape[1])) * scales, labels)


KINDS = {
    kind.__name__: kind
    for kind in (
        sea_subtle,
        sea_clear,
        hyperplane_abrupt,
        hyperplane_gradual,
        rare_5_percent,
        rare_1_percent,
        non_linear,
        errors_swap,
        wild_scales,
    )
}


def generate(kind, seed):
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
