"""Scored records as the estimator sees them, made from arrays."""

from dataclasses import dataclass, replace

import numpy as np

from streamproc.judge.judge import Judge
from streamproc.pool.estimates import Estimator
from streamproc.pool.merged import Merged
from streamproc.pool.repeats import new_records
from streamproc.settings import Settings
from streamproc.state.cells import version_code
from streamproc.state.digest import UNLABELLED, Rows
from streamproc.state.estimate import EstimateState
from streamproc.state.judge import JudgeState
from streamproc.state.reference import VERSION
from tests.support.feeds import arrivals_of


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
        labels = np.where(is_labelled, self.labels, UNLABELLED).astype(np.uint8)
        versions = zeros if self.versions is None else self.versions
        names = list(map(str, range(1 + versions.max())))
        own = arrivals_of({}, self.predictions, labels, self.scores, self.times)
        predictions, scores = own.every.predictions, self.scores.astype(np.float16)
        is_new = new_records(is_labelled, predictions, {})
        own.drawn.is_new[:] = is_new[own.places]
        own.drawn.fields[:, VERSION] = np.array(list(map(version_code, names)))[versions[own.places]]
        rows = Rows(offsets, zeros, labels, predictions, versions, zeros, scores, zeros, zeros, own.every.amounts)
        return Merged(zeros, rows, is_new, own.places, own.drawn, own.times, names, names, own.names)

    def estimates(self, is_labelled):
        estimator = Estimator(Settings(), "t", "default", EstimateState())
        return [each for _, each in estimator.add(self.seen(is_labelled), is_pooled=False)] + estimator.settle()

    def incidents(self, is_labelled, settings=None):
        judge = Judge(settings or Settings(), "t", "default", JudgeState())
        return [event for _, events in judge.add(self.seen(is_labelled).arrivals([])) for event in events]

    def records(self, labelled, **fields):
        rows = enumerate(zip(self.labels.tolist(), self.predictions.tolist(), self.scores.tolist(), strict=True))
        return [{"label": y if n < labelled else None, "prediction": p, "score": s, **fields} for n, (y, p, s) in rows]

    def having(self, **columns):
        return replace(self, **columns)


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
