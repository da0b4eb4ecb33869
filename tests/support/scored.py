"""Scored records as the estimator sees them, made from arrays."""

from dataclasses import dataclass, replace

import numpy as np

from streamproc.checks.estimate import Estimator
from streamproc.checks.repeats import new_records
from streamproc.checks.seen import Cells, Seen
from streamproc.settings import Settings
from streamproc.state.digest import UNLABELLED, Rows
from streamproc.state.estimate import EstimateState

_NO_CELLS = Cells([], np.zeros((0, 0)), np.zeros((0, 0), int), [])


@dataclass
class Scored:
    labels: np.ndarray
    predictions: np.ndarray
    scores: np.ndarray
    times: np.ndarray | None = None
    versions: np.ndarray | None = None

    def accuracy(self, event):
        span = slice(event.first_offset, event.last_offset + 1)
        return float(np.mean(self.labels[span] == self.predictions[span]))

    def seen(self, is_labelled):
        """`is_labelled` is a mask, or the number of first records that have their label."""
        offsets = np.arange(len(self.labels))
        is_labelled, zeros = offsets < is_labelled if np.isscalar(is_labelled) else is_labelled, 0 * offsets
        times = zeros if self.times is None else self.times * (offsets % 31 == 0)
        labels = np.where(is_labelled, self.labels, UNLABELLED).astype(np.uint8)
        versions = zeros if self.versions is None else self.versions
        predictions, scores = self.predictions.astype(np.uint8), self.scores.astype(np.float16)
        rows = Rows(offsets, zeros, times, labels, predictions, versions, zeros, scores, zeros, zeros)
        classes = list(range(1 + max(self.labels.max(), self.predictions.max())))
        names, is_new = list(map(str, range(1 + versions.max()))), new_records(is_labelled, 0)[0]
        return Seen(zeros, rows, classes, names, 0, offsets, is_new, zeros[:0], _NO_CELLS, _NO_CELLS)

    def told(self, is_labelled, settings=None):
        """The estimates, and the concerns with their places."""
        check = Estimator(settings or Settings(), "t", "default", EstimateState())
        found = check.add(self.seen(is_labelled))
        estimates = [told for _, told in found if hasattr(told, "low")] + check.settle()
        return estimates, [(place, told) for place, told in found if not hasattr(told, "low")]

    def records(self, labelled, **fields):
        rows = enumerate(zip(self.labels.tolist(), self.predictions.tolist(), self.scores.tolist(), strict=True))
        return [{"label": y if n < labelled else None, "prediction": p, "score": s, **fields} for n, (y, p, s) in rows]

    def having(self, **columns):
        return replace(self, **columns)


def cut(seen, first, end):
    span = slice(first, end)
    return seen._replace(partitions=seen.partitions[span], rows=seen.rows.take(span), is_new=seen.is_new[span])


def openings(concerns):
    """The place at which each concern began."""
    was_over = [True, *(bool(concern.ended) for _, concern in concerns)]
    return [place for (place, _), is_first in zip(concerns, was_over, strict=False) if is_first]


def binary(sureness, seed, score=lambda logits: 1 / (1 + np.exp(-logits)), threshold=0.0, mean=0.0):
    """A record for each `sureness`, the spread of its true logit: 5 gives an accuracy of 90%, and 3 one of 84%."""
    random = np.random.default_rng(seed)
    logits = random.normal(mean, sureness)
    labels = random.random(len(logits)) < 1 / (1 + np.exp(-logits))
    return Scored(labels.astype(int), (logits > threshold).astype(int), score(logits))


def several(sureness, seed, classes=5):
    """The score is the chance of the likeliest class, as the monitor passes it on."""
    random = np.random.default_rng(seed)
    logits = random.normal(size=(len(sureness), classes)) * sureness[:, None]
    labels = np.argmax(logits + random.gumbel(size=logits.shape), axis=1)
    return Scored(labels, logits.argmax(axis=1), np.exp(logits).max(axis=1) / np.exp(logits).sum(axis=1))
