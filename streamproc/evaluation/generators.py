"""The paper's synthetic streams. Each gives features and labels of 0 and 1."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from streamproc.support.compiled import Floats, Ints, Mask

Rows = tuple[Floats, Ints]


def sea(
    random: np.random.Generator, thresholds: Sequence[float] = (8, 9, 7, 9.5), length: int = 15_000, noise: float = 0.1
) -> Rows:
    """Street and Kim 2001: of three features in [0, 10], the sum of two is at most the concept's threshold."""
    features = random.uniform(0, 10, (len(thresholds) * length, 3))
    return features, _noisy(features[:, 0] + features[:, 1] <= np.repeat(thresholds, length), noise, random)


def checkerboard(random: np.random.Generator, concepts: int = 8, length: int = 1000, tile: float = 0.2) -> Rows:
    """Elwell and Polikar 2011: the unit square looks onto a board that each drift turns by pi/8 about (0, 0)."""
    features = random.random((concepts * length, 2))
    turned = (features @ [1, 1j]) * np.exp(1j * np.pi / 8 * np.repeat(np.arange(concepts), length))
    return features, (np.floor(turned.real / tile) + np.floor(turned.imag / tile)).astype(int) % 2


def hyperplane(
    random: np.random.Generator, concepts: int = 6, length: int = 10_000, positive: float = 0.2, noise: float = 0.05
) -> Rows:
    """Hulten, Spencer and Domingos 2001: a plane cuts the share `positive` off the ten-dimensional unit cube.

    Three planes take turns, so the drifts are abrupt and recur. Within a concept, two weights gradually move by 0.5.
    """
    features = random.random((concepts * length, 10))
    planes = random.random((3, 10))
    motions = random.permuted(np.tile([0.5, -0.5, *[0] * 8], (concepts, 1)), axis=1)
    concept, age = np.divmod(np.arange(len(features)), length)
    weights = planes[concept % len(planes)] + motions[concept] * (age / length)[:, None]
    # The weighted sum is close to normal, and a uniform feature has variance 1/12.
    scores = ((features - 0.5) * weights).sum(axis=1) / np.sqrt((weights**2).sum(axis=1) / 12)
    return features, _noisy(scores > NormalDist().inv_cdf(1 - positive), noise, random)


def _noisy(labels: Mask, noise: float, random: np.random.Generator) -> Ints:
    return (labels ^ (random.random(len(labels)) < noise)).astype(int)
