"""The map from a record's features into the space where the SVM is linear: the paper's phi."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from streamproc.learning.scores import ScoreShape
from streamproc.learning.table import Column, Table, encode
from streamproc.records import Features, Score
from streamproc.support.compiled import Floats, Ints, compiled

CLIP = 5.0  # Standard deviations. One wild value must not decide a fit.
# Landmarks that nearly coincide give eigenvalues near 0, which whitening would blow up.
_RIDGE = 1e-4
# Only the best columns are tried in pairs, since pairs grow with the square: these make 276.
_PAIRED_FEATURES = 24
# Quartiles. A pair of columns then has 16 cells, which a few hundred rows can fill.
_BINS = 4
# More draw a finer boundary, and whitening costs their cube.
_LANDMARKS_A_FIT = 256
_LANDMARK_VALUES = 40_000  # Landmarks times columns, so that the model fits in a message.
# Each review reads a stream's models from their documents again: up to six remembered, six on trial and one served.
_KEPT_WHITENINGS = 16


@dataclass(frozen=True)
class Kernel:
    """An RBF kernel on some of the scaled columns, by Nystroem's method: exact for rows that are landmarks."""

    columns: Ints
    landmarks: Floats
    gamma: float
    gain: float = 1.0
    """The kernel's weight beside the linear part."""

    def similarities(self, points: Floats) -> Floats:
        squares = (points**2).sum(axis=1)[:, None] + (self.landmarks**2).sum(axis=1)
        squares -= 2 * points @ self.landmarks.T
        np.maximum(squares, 0, out=squares)
        squares *= -self.gamma
        return np.asarray(np.exp(squares, out=squares))

    @cached_property
    def whitening(self) -> Floats:
        """Takes similarities to coordinates whose inner product is the kernel."""
        landmarks = np.asarray(self.landmarks, float)
        return _whitening(landmarks.tobytes(), len(landmarks), self.gamma, self.gain)


@lru_cache(_KEPT_WHITENINGS)
def _whitening(packed: bytes, count: int, gamma: float, gain: float) -> Floats:
    landmarks = np.frombuffer(packed).reshape(count, -1)
    values, vectors = np.linalg.eigh(Kernel(np.arange(0), landmarks, gamma).similarities(landmarks))
    return np.asarray(gain * (vectors / np.sqrt(np.maximum(values, 0) + _RIDGE)) @ vectors.T)


@dataclass(frozen=True)
class FeatureMap:
    columns: tuple[Column, ...]
    center: Floats = field(repr=False)
    scale: Floats = field(repr=False)
    clip: float | None = None
    linear: bool = True
    kernel: Kernel | None = None
    score: ScoreShape | None = None
    """Set if the team's own score follows the columns, in `center`, `scale` and the values."""

    @classmethod
    def fit(cls, table: Table, standardise: bool) -> Self:
        """A linear map. Centring is always done: it changes nothing but the intercept, and the solver is faster."""
        known = ~np.isnan(table.values)
        counts = np.maximum(known.sum(axis=0), 1)
        center = np.where(known, table.values, 0).sum(axis=0) / counts
        spread = np.sqrt((np.where(known, table.values - center, 0) ** 2).sum(axis=0) / counts)
        # Indicators are on one scale already, and stretching a rare one would only magnify noise.
        indicator = (~known | (table.values == 0) | (table.values == 1)).all(axis=0)
        varies = spread > 1e-12 * np.abs(center)
        scale = np.where(indicator, 0.5, np.where(varies, spread, np.maximum(np.abs(center), 1)))
        if not standardise:
            return cls(table.columns, center, np.ones_like(center))
        return cls(table.columns, rounded(center, 13), rounded(scale), CLIP)

    @property
    def constant(self) -> float:
        """The intercept's feature. Among many columns it must be larger, or the penalty would hold it near zero."""
        return max(1.0, len(self.columns) ** 0.5 / 2) if self.linear else 1.0

    def values_of(self, rows: Sequence[Features], scores: Sequence[Score | None] | None) -> Floats:
        return self.beside_scores(encode(rows, self.columns), scores)

    def beside_scores(self, values: Floats, scores: Sequence[Score | None] | None) -> Floats:
        if self.score is None:
            return values
        return np.hstack([values, self.score.columns(scores or [None] * len(values))])

    def with_score(self, shape: ScoreShape, center: Floats, scale: Floats) -> Self:
        return replace(self, score=shape, center=np.append(self.center, center), scale=np.append(self.scale, scale))

    def scaled(self, values: Floats) -> Floats:
        scaled = values - self.center
        scaled /= self.scale
        if self.clip is None:
            return np.nan_to_num(scaled, copy=False)
        np.copyto(scaled, 0.0, where=np.isnan(scaled))
        return np.clip(scaled, -self.clip, self.clip, out=scaled)

    def transform(self, values: Floats) -> Floats:
        """The linear part, the kernel part and a constant, side by side."""
        scaled = self.scaled(values)
        parts = [scaled] if self.linear else []
        if self.kernel:
            parts.append(self.kernel.similarities(scaled[:, self.kernel.columns]) @ self.kernel.whitening)
        return np.hstack([*parts, np.full((len(values), 1), self.constant)])

    def with_kernel(self, kernel: Kernel, linear: bool = True) -> Self:
        return replace(self, kernel=kernel, linear=linear)


def most_landmarks(columns: int, fits: int) -> int:
    return int(np.clip(_LANDMARK_VALUES // columns, 8, fits * _LANDMARKS_A_FIT))


def place_landmarks(points: Floats, labels: Ints, count: int, random: np.random.Generator) -> Floats:
    """Cluster centres, as many for a rare class as for a common one. With few rows, the rows themselves."""
    if len(points) <= count:
        return rounded(points)
    classes = np.unique(labels)
    landmarks = []
    for label in classes:
        members = points[labels == label]
        centres = members[random.permutation(len(members))[: max(1, count // len(classes))]]
        for _ in range(3):
            nearest = np.argmin((centres**2).sum(axis=1) - 2 * members @ centres.T, axis=1)
            membership = nearest == np.arange(len(centres))[:, None]
            centres = (membership @ members + centres) / (membership.sum(axis=1)[:, None] + 1)
        landmarks.append(centres)
    return rounded(np.vstack(landmarks))


def relevant_columns(scaled: Floats, labels: Ints, most: int) -> Ints:
    """The columns that tell about the label, alone or in pairs. Others would drown a kernel's distances."""
    bins = sum(scaled > edge for edge in np.quantile(scaled, np.arange(1, _BINS) / _BINS, axis=0))
    assert isinstance(bins, np.ndarray)
    by_column = np.ascontiguousarray(bins.T, np.uint8)
    alone = _associations(by_column, labels)
    scores = _excess(*alone)
    best = np.argsort(-scores, kind="stable")[:_PAIRED_FEATURES]
    firsts, seconds = best[np.array(np.triu_indices(len(best), 1))]
    joint = _associations(by_column[firsts] * np.uint8(_BINS) + by_column[seconds], labels)
    together = _excess(*(joint - alone[:, firsts] - alone[:, seconds]))
    for members in (firsts, seconds):
        np.maximum.at(scores, members, together - 1)
    ranked = np.argsort(-scores, kind="stable")[:most]
    clear = ranked[scores[ranked] > 3]
    return np.sort(clear if len(clear) else ranked)


def rounded(values: Floats, digits: int = 6) -> Floats:
    """To significant digits, so that a model is short in JSON and the same after reading it back."""
    return np.array([float(f"{value:.{digits}g}") for value in values.ravel().tolist()]).reshape(values.shape)


def _associations(cells: Ints, labels: Ints) -> Floats:
    """For each row of `cells`, Pearson's chi-square against the labels, and under those their degrees of freedom."""
    observed = np.zeros((len(cells), _BINS**2, int(labels.max()) + 1), np.int64)
    _count(cells, np.ascontiguousarray(labels, np.int64), observed)
    by_cell, by_class = observed.sum(axis=2), observed.sum(axis=1)
    expected = by_cell[:, :, None] * by_class[:, None] / len(labels)
    statistics = ((observed - expected) ** 2 / np.maximum(expected, 1e-9)).sum(axis=(1, 2))
    return np.array([statistics, (np.count_nonzero(by_cell, axis=1) - 1) * (np.count_nonzero(by_class, axis=1) - 1)])


@compiled
def _count(cells: Ints, labels: Ints, observed: Ints) -> None:
    for table in range(len(cells)):
        for row in range(len(labels)):
            observed[table, cells[table, row], labels[row]] += 1


def _excess(statistics: Floats, freedom: Floats) -> Floats:
    """Chi-square statistics in standard deviations, by Fisher's approximation."""
    excess = np.sqrt(2 * np.maximum(statistics, 0)) - np.sqrt(2 * np.maximum(freedom, 1) - 1)
    return np.where(freedom >= 1, excess, 0.0)
