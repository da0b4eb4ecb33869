"""How many records are worth one independent record, where they repeat or errors come in bursts."""

from collections.abc import Sequence

import numpy as np

from streamproc.compiled import Ints, Mask
from streamproc.detection.rates import shift_scores, trials_of

_BLOCKS = (4, 16, 64, 256)
_FEWEST_BLOCKS = 12
_BEYOND_DOUBT = 4.0


def variance_inflation(stretches: Sequence[tuple[Ints, Ints]], rate: int) -> float:
    """The variance of a rate over blocks of records, as a multiple of what independent records would give.

    Each stretch holds labels and predictions between two known changes. Neighbouring blocks are compared, so a slow
    change adds next to nothing. The result is exactly 1 unless the excess is beyond doubt.
    """
    residuals, outcomes = [], []
    for labels, predictions in stretches:
        trials = trials_of(rate, labels, predictions)
        if trials.any():
            outcomes.append((labels == predictions)[trials])
            residuals.append(trials * ((labels == predictions) - outcomes[-1].mean()))
    rarer = sum(min(hits.sum(), len(hits) - hits.sum()) for hits in outcomes)
    if rarer < 2:
        return 1.0

    variance = np.mean(np.concatenate(residuals) ** 2)
    correlation, dependent = _neighbour_correlation(outcomes)
    estimates = [1.0]
    for length in _BLOCKS:
        sums = [part[len(part) % length :].reshape(-1, length).sum(axis=1) for part in residuals]
        steps = np.concatenate([np.diff(part) for part in sums])
        if len(steps) < _FEWEST_BLOCKS:
            if length < _BLOCKS[-1]:
                # Too short to see how far the dependence reaches, so assume that it fades geometrically.
                estimates.append((1 + correlation) / max(1 - correlation, 0.02))
            break
        estimates.append(float(np.mean(steps**2) / (2 * length * variance)))
        dependent |= np.log(max(estimates[-1], 1)) > _BEYOND_DOUBT * np.sqrt(3 / len(steps) + 1 / rarer)
    return max(estimates) if dependent else 1.0


def _neighbour_correlation(outcomes: Sequence[Mask]) -> tuple[float, bool]:
    """How much likelier a hit is after a hit than after a miss, and whether that is beyond doubt."""
    after_miss = np.array([[hits[1:][~hits[:-1]].sum(), (~hits[:-1]).sum()] for hits in outcomes])
    after_hit = np.array([[hits[1:][hits[:-1]].sum(), hits[:-1].sum()] for hits in outcomes])
    # Stretches are judged apart: their different rates would look like dependence if they were pooled.
    weights = np.sqrt(np.minimum(after_miss[:, 1], after_hit[:, 1]))
    if not weights.any():
        return 0.0, False
    gaps = after_hit[:, 0] / np.maximum(after_hit[:, 1], 1) - after_miss[:, 0] / np.maximum(after_miss[:, 1], 1)
    score = weights @ shift_scores(after_miss, after_hit) / np.linalg.norm(weights)
    return float(np.average(gaps, weights=weights**2)), bool(score > _BEYOND_DOUBT)
