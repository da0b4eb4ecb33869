"""The loss that a prediction and its score lead one to expect, learnt from labelled records.

It is histogram binning (Zadrozny and Elkan, ICML 2001), which asks nothing of a score but that neighbours are alike.
"""

import numpy as np

from streamproc.state.estimate import BINS
from streamproc.state.reference import Promise
from streamproc.support.compiled import Floats, Ints

NO_SCORE = BINS - 1
FEWEST_LABELS = 200
"""Fewer leave an accuracy in doubt by over ten points."""
_KEPT_LABELS = 32_768  # They know a loss to a few tenths of a point. It then stays put, so a slide shows as excess.
_HALF_WIDTH = 1.5  # In bins. A neighbour's labels count half at this distance, so a thin bin borrows from them.
_DISTANCES = np.abs(np.arange(BINS)[:, None] - np.arange(BINS))
_NEARNESS = 1 / (1 + (_DISTANCES / _HALF_WIDTH) ** 4)
_NEARNESS[NO_SCORE, :NO_SCORE] = _NEARNESS[:NO_SCORE, NO_SCORE] = 1e-4


def _bins_of_all_scores() -> Ints:
    """One rising scale for any kind of score: quarters of a logit from 0 to 1, and eighths of an octave outside."""
    negative, positive = -(2 ** (np.arange(48, -33, -1) / 8)), 2 ** (np.arange(80) / 8) + 2**-11
    edges = np.concatenate([negative, [0], 1 / (1 + np.exp(-np.arange(-39, 29) / 4)), positive])
    scores = np.arange(2**16, dtype=np.uint16).view(np.float16)
    return np.where(np.isnan(scores), NO_SCORE, np.searchsorted(edges, np.nan_to_num(scores), "right"))


_BINS_BY_BITS = _bins_of_all_scores().astype(np.uint8)


def bins_of(scores: Floats) -> Ints:
    return _BINS_BY_BITS.take(scores.astype(np.float16, copy=False).view(np.uint16))


def table_of(promise: Promise) -> Floats:
    """By predicted class and bin, with a last row for classes that have had no label. NaN while labels are too few."""
    records, losses = promise.counts.reshape(-1, BINS, 2).transpose(2, 0, 1)
    if records.sum() < FEWEST_LABELS:
        return np.full((1, BINS), np.nan)
    overall, prior = losses.sum() / records.sum(), 1e-9
    table = (losses @ _NEARNESS + prior * overall) / (records @ _NEARNESS + prior)
    return np.asarray(np.vstack([table, np.full(BINS, overall)]) - promise.relearnt).round(5)


def expected_losses(table: Floats, predictions: Ints, scores: Floats) -> Floats:
    return np.asarray(table[np.minimum(predictions, len(table) - 1), bins_of(scores)])


def teach(promise: Promise, predictions: Ints, scores: Floats, losses: Floats, weights: Floats | None = None) -> None:
    """`losses` are NaN for records with no label."""
    is_labelled = ~np.isnan(losses)
    if not is_labelled.any() or promise.counts[:, 0].sum() >= _KEPT_LABELS:
        return
    before = expected_losses(table_of(promise), predictions, scores).mean()
    size = max(len(promise.counts), (int(predictions.max()) + 1) * BINS)
    places = (predictions.astype(int) * BINS + bins_of(scores))[is_labelled]
    shares = np.ones(len(places)) if weights is None else weights[is_labelled] / (weights[is_labelled].mean() or 1)
    added = np.column_stack([np.bincount(places, each, size) for each in (shares, shares * losses[is_labelled])])
    promise.counts = added + np.pad(promise.counts, ((0, size - len(promise.counts)), (0, 0)))
    if not np.isnan(before):
        promise.relearnt += float(expected_losses(table_of(promise), predictions, scores).mean() - before)
