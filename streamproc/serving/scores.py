"""The team's own scores, from however a caller holds them into the shape that a model was trained on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamproc.decoding.names import positive_of_two
from streamproc.decoding.plain import plain
from streamproc.learning.correction import Correction
from streamproc.learning.model import Model
from streamproc.learning.scores import ScoreShape
from streamproc.records import Label, Score, as_label, as_score
from streamproc.support.compiled import Floats


class BadScore(ValueError):
    """The scores are not those that the model was trained on."""


def listed(score: Any, rows: int) -> list[Score | None]:
    """One for each row, with None for an unusable one."""
    scores = plain(np.asarray(score) if hasattr(score, "shape") else score)
    if not isinstance(scores, list):
        raise ValueError("score must have one entry for each row: pass one record's as [score]")
    if len(scores) != rows:
        raise ValueError(f"score has {len(scores):,} entries, and there are {rows:,} rows")
    return list(map(as_score, scores))


def scores_by(estimator: Any, method: str, X: Any, rows: int) -> list[Score | None]:
    """From `predict_proba` or `decision_function`. Each is a map of the estimator's classes, if it names them."""
    scores = listed(getattr(estimator, method)(X), rows)
    classes = [as_label(label, "classes_") for label in plain(getattr(estimator, "classes_", []))]
    if len(classes) == 2:
        scores = [_pair(each, method == "predict_proba") if isinstance(each, float) else each for each in scores]
    return [
        dict(zip(classes, each, strict=True)) if isinstance(each, tuple) and len(each) == len(classes) else each
        for each in scores
    ]


def shortest(score: Score | None) -> Score | None:
    """Of two classes' scores, the positive one's says all."""
    if isinstance(score, dict) and len(score) == 2:
        return score[positive_of_two(list(score), None)]
    return score[1] if isinstance(score, tuple) and len(score) == 2 else score


def fitted_to(model: Model, scores: Sequence[Score | None]) -> list[Score | None]:
    """Raises BadScore. A model that needs no score takes any."""
    if (shape := model.feature_map.score) is None:
        return list(scores)
    if not shape.is_probability and scores and all(map(_sums_to_one, scores)):
        raise BadScore(f"the scores are probabilities, and the model needs {described(shape)}")
    fitted = [_reshaped(score, shape, model.classes) for score in scores]
    if scores and len(unusable := np.flatnonzero(np.isnan(shape.columns(fitted)).any(axis=1))):
        row = int(unusable[0])
        found = "missing or no number" if scores[row] is None else f"{scores[row]!r:.80}"
        raise BadScore(f"the score of row {row} is {found}, and the model needs {described(shape)}")
    return fitted


def own_outputs(correction: Correction, scores: Sequence[Score | None]) -> Floats:
    """The numbers or probabilities that it corrects, with NaN for what is none."""
    if classes := correction.classes:
        shape = ScoreShape(None, is_probability=True, rises_with=classes[1])
        scores = [_reshaped(score, shape, in_order(classes)) for score in scores]
    own = np.array([score if isinstance(score, float) else np.nan for score in scores])
    return np.where((own < 0) | (own > 1), np.nan, own) if classes else own


def in_order(classes: Sequence[Label]) -> list[Label]:
    """As scikit-learn has them."""
    return sorted(classes, key=lambda label: (isinstance(label, str), label))


def described(shape: ScoreShape) -> str:
    kind = "probability, from 0 to 1," if shape.is_probability else "margin"
    if isinstance(shape.entries, tuple):
        return f"a {kind} for each of the classes {list(shape.entries)!r:.200}"
    if shape.entries:
        return f"a {kind} for each of {shape.entries} classes"
    return f"one {kind} for {'the positive class' if shape.rises_with is None else f'the class {shape.rises_with!r}'}"


def _reshaped(score: Score | None, shape: ScoreShape, classes: Sequence[Label]) -> Score | None:
    """What cannot be reshaped stays as it is, for `ScoreShape.columns` to refuse."""
    entries = shape.entries
    if entries is None:
        if isinstance(score, tuple) and len(score) == len(classes):
            score = dict(zip(classes, score, strict=True))
        if isinstance(score, dict) and shape.rises_with is not None:
            return score.get(shape.rises_with, score)
        return shortest(score)
    if isinstance(score, float) and shape.width == 2:
        score = _pair(score, shape.is_probability)
    if isinstance(entries, tuple):
        if isinstance(score, dict) and score.keys() >= set(entries):
            return {label: score[label] for label in entries}
        is_complete = isinstance(score, tuple) and len(score) == len(entries)
        return dict(zip(entries, score, strict=True)) if isinstance(score, tuple) and is_complete else score
    if isinstance(score, dict):
        return tuple(score[label] for label in in_order(list(score)))
    return score


def _pair(score: float, is_probability: bool) -> tuple[float, float]:
    return 1 - score if is_probability else -score, score


def _sums_to_one(score: Score | None) -> bool:
    parts = list(score.values()) if isinstance(score, Mapping) else score if isinstance(score, tuple) else []
    return len(parts) > 1 and min(parts) >= 0 and math.isclose(sum(parts), 1, abs_tol=1e-6)
