"""A linear correction that follows a stream: one step of reweighted least squares for each block of records.

It has A-SVM's form, and its penalty for leaving the model's own output. The loss is logistic, or Huber's.
"""

import numpy as np

from streamproc.learning.correction import CLIP, chances_of
from streamproc.state.correction import RunningFit
from streamproc.support.compiled import Floats

# These two did best on seven real streams, and half or twice as much changes little.
_HALF_LIFE = 500  # Labelled records.
_PENALTY = 30.0  # As if so many records had shown that no feature matters.
_STEADIER = 4  # Centres and scales fade so much more slowly than the fit.
_LEAST_CURVATURE = 0.01  # Or a record that the model is sure of would ask for a step without bound.
_NEW_RESIDUALS = 0.2


def shifts(line: Floats, values: Floats) -> Floats:
    """What a line adds to the outputs."""
    if not line.size:
        return np.zeros(len(values))
    return np.asarray(_scaled(line[:2, 1:], values[:, : line.shape[1] - 1]) @ line[2, 1:] + line[2, 0])


def learn(fit: RunningFit, values: Floats, truths: Floats, weights: Floats, *, is_regression: bool) -> None:
    """`values` has the outputs, as log odds or numbers, and then the features. It never narrows."""
    outputs, shift = values[:, 0], shifts(fit.line, values)
    if is_regression:
        errors = np.abs(outputs + shift - truths)
        typical = float(np.median(errors) or errors.mean())
        fit.residual += (typical - fit.residual) * (_NEW_RESIDUALS if fit.residual else 1)
        curvatures = weights / np.maximum(errors / (fit.residual or 1), 1)
        pulls = curvatures * (truths - outputs)
    else:
        chances = chances_of(outputs + shift)
        curvatures = weights * (chances * (1 - chances)).clip(_LEAST_CURVATURE)
        pulls = curvatures * shift + weights * (truths - chances)

    _widen(fit, values)
    kept, values = 0.5 ** (len(values) / _HALF_LIFE), (values - fit.origin[0]) / fit.origin[1]
    is_known = ~np.isnan(values)
    known = np.where(is_known, values, 0)
    fit.moments = fit.moments * kept ** (1 / _STEADIER) + [is_known.sum(0), known.sum(0), (known**2).sum(0)]
    centre, squares = fit.moments[1:] / fit.moments[0].clip(1e-9)
    scale = np.sqrt((squares - centre**2).clip(0)) + 1e-5 * (1 + np.abs(centre))

    design = np.column_stack([np.ones(len(values)), _scaled(np.array([centre, scale]), values) * scale + centre])
    fit.equations = fit.equations * kept + design.T @ np.column_stack([pulls, design * curvatures[:, None]])
    fit.records = fit.records * kept + len(values)
    # Solved for the standardised columns, where the penalty is alike for all and the matrix is well conditioned.
    change = np.diag(np.append(1, 1 / scale))
    change[1:, 0] = -centre / scale
    penalties = np.diag(np.append(1, np.full(len(scale), _PENALTY)))
    solution = np.linalg.solve(change @ fit.equations[:, 1:] @ change.T + penalties, change @ fit.equations[:, 0])
    first, size = np.nan_to_num(fit.origin)
    fit.line = np.array([np.append(0, first + centre * size), np.append(1, scale * size), solution])


def _scaled(centre_and_scale: Floats, values: Floats) -> Floats:
    scaled = (values - centre_and_scale[0]) / centre_and_scale[1]
    return np.where(np.isnan(scaled), 0, scaled.clip(-CLIP, CLIP))


def _widen(fit: RunningFit, values: Floats) -> None:
    if more := values.shape[1] - fit.origin.shape[1]:
        fit.origin = np.hstack([fit.origin, np.tile([[np.nan], [1]], more)])
        fit.moments = np.pad(fit.moments, [(0, 0), (0, more)])
        rows, columns = fit.equations.shape
        fit.equations = np.pad(fit.equations, [(0, values.shape[1] + 1 - rows), (0, values.shape[1] + 2 - columns)])
    if (is_new := np.isnan(fit.origin[0]) & ~np.isnan(values).all(axis=0)).any():
        mean, spread = np.nanmean(values[:, is_new], axis=0), np.nanstd(values[:, is_new], axis=0)
        fit.origin = fit.origin.copy()
        fit.origin[:, is_new] = mean, np.where(spread > 0, spread, np.abs(mean) + (mean == 0))
