"""Small trees that repeat the model, fitted on its features and outputs.

A model is a function of its features however the traffic moves, so a mimic stops agreeing with it at a release.
"""

import numpy as np

from streamproc.learning.trees import grown_trees, outputs_of
from streamproc.signals.profile import IS_LIVELY, LEVELS, examine, having
from streamproc.state.reference import Drawn, Mimic, Profile
from streamproc.support.compiled import Floats, Ints, compiled

# Judgements, from the drills: more rounds, classes or partners caught no more, and each costs a fit.
_ROUNDS, _PARTNER_ROUNDS, _MOST_CLASSES, _MOST_PARTNERS = 30, 8, 3, 3
_LEANS_ON = 0.1
_FEWEST_LEVELS = 3  # A feature that varies by less within a block agrees with nothing there.
_TRIED_ROWS = 300
_RULE_HOLDS = 0.98
_SPAN_TAIL = 0.002
_RANKS = np.linspace(0, 1, LEVELS)


def mimic_of(rows: Drawn, profile: Profile, version: float) -> Mimic:
    """`rows` are of one version. Its scores are repeated, and its predictions where the scores do not decide them."""
    has_score, levels = ~np.isnan(rows.scores), examine(profile, rows.features).levels
    spans, quantiles = np.zeros((0, 2), np.float32), np.zeros(0, np.float32)
    if 2 * has_score.sum() > len(rows):
        rows, levels = rows[has_score], levels[has_score]
        spans = np.array([_span(rows.scores[rows.predictions == n]) for n in range(rows.predictions.max() + 1)])
        quantiles = np.quantile(rows.scores, _RANKS).astype(np.float32)
    counts = np.bincount(rows.predictions)
    classes = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts) - 1, _MOST_CLASSES)].tolist()
    if len(spans) and np.mean(_within(spans, rows.scores).sum(axis=1) <= 1) >= _RULE_HOLDS:
        classes = []
    targets = outputs_to_repeat(Mimic(version, spans, quantiles, classes), rows)
    if not levels.size or not targets.size or not targets.std(axis=0).all():
        return Mimic(version, spans)
    is_tried = np.arange(len(rows)) % max(len(rows) // _TRIED_ROWS, 4) == 0
    trees = [grown_trees(levels[~is_tried], target[~is_tried], _ROUNDS) for target in targets.T]
    repeated = _outputs(trees, tried := levels[is_tried])
    fidelity = 1 - float(np.square(repeated - targets[is_tried]).mean() / targets.var(axis=0).mean())
    moves = np.array([np.square(_outputs(trees, _mixed(tried, n)) - repeated).mean() for n in range(levels.shape[1])])
    weights = (np.sqrt(moves) / max(np.sqrt(moves).sum(), 1e-9)).astype(np.float32)
    leaned_on = [n for n in np.argsort(-weights, kind="stable")[:_MOST_PARTNERS].tolist() if weights[n] >= _LEANS_ON]
    is_lively = having(profile, IS_LIVELY)
    partners = {
        column: grown_trees(_without(levels, column, is_lively[column]), levels[:, column] / LEVELS, _PARTNER_ROUNDS)
        for column in leaned_on
    }
    return Mimic(version, spans, quantiles, classes, trees, fidelity, weights, partners)


def outputs_to_repeat(mimic: Mimic, rows: Drawn) -> Floats:
    """A column for each of its trees, from 0 to 1."""
    columns = [rows.predictions == number for number in mimic.classes]
    if len(quantiles := mimic.quantiles):
        # Half by rank, or a rare class's scores would hardly differ. Half by size, since that decides.
        ranks = np.interp(rows.scores, quantiles, _RANKS)
        columns.insert(0, (ranks + np.interp(rows.scores, quantiles[[0, -1]], [0, 1])) / 2)
    return np.array(columns, float).reshape(len(columns), len(rows)).T


def repeated_outputs(mimic: Mimic, levels: Ints) -> Floats:
    return _outputs(mimic.trees, levels)


def breaks_the_rule(mimic: Mimic, rows: Drawn) -> Floats:
    """1 where the score is one with which another class has been predicted, and this one has not."""
    return _outside(mimic.spans, rows.scores, rows.predictions)


@compiled
def _outside(spans: Floats, scores: Floats, predictions: Ints) -> Floats:
    found = np.where(np.isnan(scores), np.nan, 0.0)
    for row, own in enumerate(predictions):
        if not (own < len(spans) and spans[own, 0] <= scores[row] <= spans[own, 1]):
            for low, high in spans:
                found[row] = 1.0 if low <= scores[row] <= high else found[row]
    return found


def agreements(mimic: Mimic, levels: Ints) -> Floats:
    """Their mean is the correlation, among these rows, of a feature with what the others and its last value say."""
    found = np.full(levels.shape, np.nan)
    for column, trees in mimic.partners.items():
        _correlate(levels[:, column].astype(float), outputs_of(trees, _without(levels, column)), found, column)
    return found


@compiled
def _correlate(own: Floats, told: Floats, found: Floats, column: int) -> None:
    first, second = own - own.mean(), told - told.mean()
    scale = np.sqrt((first * first).sum() * (second * second).sum())
    if scale > 1e-9 and own.std() >= _FEWEST_LEVELS:
        for row in range(len(own)):
            found[row, column] = first[row] * second[row] * len(own) / scale


def _outputs(trees: list[Floats], levels: Ints) -> Floats:
    return np.array([outputs_of(each, levels) for each in trees]).T


def _span(scores: Floats) -> Floats:
    span = np.quantile(scores, [_SPAN_TAIL, 1 - _SPAN_TAIL]) if len(scores) else [np.inf, -np.inf]
    return np.array(span, np.float32)


def _within(spans: Floats, scores: Floats) -> Ints:
    return np.asarray((spans[:, 0] <= scores[:, None]) & (scores[:, None] <= spans[:, 1]))


def _mixed(levels: Ints, column: int) -> Ints:
    mixed = levels.copy()
    mixed[:, column] = np.roll(levels[:, column], len(levels) // 2)
    return mixed


def _without(levels: Ints, column: int, is_lively: bool = False) -> Ints:
    """Of a feature that follows the clock, the record before tells most."""
    others = levels.copy()
    others[:, column] = 0 if is_lively else np.roll(levels[:, column], 1)
    return others
