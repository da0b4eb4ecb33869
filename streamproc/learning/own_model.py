"""A-SVM from a model of any kind, through its score (Yang, Yan and Hauptmann 2007): f(x) = a . score + w . phi(x).

The prior is the team's own decision, as a linear rule on the score with w = 0. So with no evidence the result is the
team's model, and records only have to teach what has changed.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamproc.learning.feature_map import CLIP, FeatureMap, rounded
from streamproc.learning.model import Model
from streamproc.learning.scores import ScoreShape
from streamproc.learning.training import Examples, feature_maps, run_trials, simplest_best, trial_of
from streamproc.records import Label, Score
from streamproc.settings import Settings
from streamproc.support.compiled import Floats, Ints

# The spread of the prior's output. An SVM's margin is 1, so most of a strong model's records then lie beyond it.
_SPREAD = 2.5
# A rule that repeats fewer of the predictions is not the team's. Rounded scores cost a few, and business rules some.
_AGREEMENT = 0.9
# The team has weighed its classes already, so the fit either leaves that or leans a little towards the rare ones.
_BALANCES = (0.0, 0.35)


def own_rule(scores: Sequence[Score | None], predictions: Sequence[Label]) -> Model | None:
    """The team's model as a rule on its score. None if these rows show no such rule."""
    shape = ScoreShape.of(scores)
    if shape is None:
        return None
    columns = shape.columns(scores)
    usable = np.flatnonzero(~np.isnan(columns).any(axis=1))
    said = Examples.of((), [predictions[row] for row in usable.tolist()])
    columns = columns[usable]
    if len(said.classes) < 2 or not np.ptp(columns):
        return None
    if shape.width == 1 and len(said.classes) > 2:
        return None
    found = _threshold(columns, said) if shape.width <= 2 and len(said.classes) == 2 else _largest(columns, said, shape)
    if found is None:
        return None
    classes, slopes, intercepts = found
    if shape.entries is None:
        shape = replace(shape, rises_with=classes[int(slopes[0, 0] > 0)])
    center = rounded(columns.mean(axis=0))
    # Wide enough that the rare class's scores are not clipped.
    scale = rounded(np.maximum(columns.std(axis=0), np.abs(columns - center).max(axis=0) / CLIP) + 1e-9)
    weights = np.column_stack([slopes * scale, intercepts + slopes @ center])
    rule = Model(FeatureMap((), center, scale, score=shape), classes, weights).in_order()
    repeated = rule.predict([[]] * len(scores), scores)
    return rule if np.mean([repeated[row] == predictions[row] for row in usable.tolist()]) >= _AGREEMENT else None


def adapt_own(examples: Examples, rule: Model, settings: Settings, random: np.random.Generator) -> Model:
    """`examples` have scores. A kernel goes where the team's model errs."""
    own, said = rule.feature_map, rule.predict([[]] * len(examples.rows), examples.scores)
    assert own.score is not None
    is_wrong = np.array(
        [examples.classes[label] != guess for label, guess in zip(examples.labels.tolist(), said, strict=True)]
    )
    kinds = np.unique(is_wrong * (1 + examples.labels), return_inverse=True)[1]
    trials = []
    for features in feature_maps(examples, settings, random, kinds):
        feature_map = replace(features.with_score(own.score, own.center, own.scale), linear=True)
        landmarks = len(feature_map.kernel.landmarks) if feature_map.kernel else 0
        on_features, on_landmarks = (
            np.zeros((len(rule.weights), count)) for count in (len(features.columns), landmarks)
        )
        weights = [on_features, rule.weights[:, :-1], on_landmarks, rule.weights[:, -1:] / feature_map.constant]
        prior = Model(feature_map, rule.classes, np.hstack(weights))
        trials.append(trial_of(examples, feature_map, prior, settings, random, _BALANCES))
    return simplest_best(run_trials(trials, examples, settings)).fit(examples)


def _threshold(columns: Floats, said: Examples) -> tuple[tuple[Label, ...], Floats, Floats]:
    """The cut of one score, or of the difference of two, that repeats the most predictions."""
    slopes = np.array([-1.0, 1.0])[-columns.shape[1] :]
    values, is_second = columns @ slopes, said.labels == 1
    slopes *= 1 if values[is_second].mean() > values[~is_second].mean() else -1
    order = np.argsort(values := columns @ slopes, kind="stable")
    agreeing = np.cumsum(1 - 2 * is_second[order])[:-1] - len(order) * (np.diff(values[order]) == 0)
    cut = values[order][np.argmax(agreeing) :][:2].mean()
    gain = _SPREAD / max(float(np.sqrt(np.mean((values - cut) ** 2))), 1e-9)
    return said.classes, gain * slopes[None], np.array([-gain * cut])


def _largest(columns: Floats, said: Examples, shape: ScoreShape) -> tuple[tuple[Label, ...], Floats, Floats] | None:
    """The class of the largest score. One that was never predicted and has no name is left out."""
    best: Ints = np.argmax(columns, axis=1)
    places = {label: place for place, label in enumerate(shape.entries)} if isinstance(shape.entries, tuple) else {}
    for number, label in enumerate(said.classes):
        places[label] = Counter(best[said.labels == number].tolist()).most_common(1)[0][0]
    if len(set(places.values())) < len(places):
        return None
    centred = np.sort(columns - columns.mean(axis=1, keepdims=True), axis=1)
    gain = _SPREAD / max(2 * float(centred.std()), 1e-9)
    slopes = gain * (np.eye(shape.width) - 1 / shape.width)[list(places.values())]
    if len(places) == 2:
        return tuple(places), slopes[1:] - slopes[:1], np.zeros(1)
    # Each class stands against the rest, so 0 must lie between the best score and the next.
    return tuple(places), slopes, np.full(len(places), -gain * centred[:, -2:].mean())
