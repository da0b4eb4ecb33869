"""The model for a new concept: A-SVM from the current model or an earlier one, or a fresh fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc.events import Scores
from streamproc.learning.feature_map import most_landmarks, place_landmarks
from streamproc.learning.model import Model
from streamproc.learning.table import encode
from streamproc.learning.training import Examples, Recipe, best_fresh_recipe, cross_validate
from streamproc.records import Label
from streamproc.settings import Settings

_PLENTY = 1000  # With this many records of the new concept, an old one has nothing more to offer.


class Adapted(NamedTuple):
    model: Model
    prior: int | None
    """Which of the priors it started from."""
    held_out: list[Label]
    """For each example that no earlier model has seen, the class predicted by the same recipe fitted without it."""


def adapt(examples: Examples, priors: Sequence[Model], settings: Settings, random: np.random.Generator) -> Adapted:
    """`priors` holds the current model first, then those of earlier concepts."""
    if settings.adaptation == "retrain" or not priors:
        number, best = None, best_fresh_recipe(examples, settings, random)
    else:
        priors = [with_new_landmarks(prior, examples, random) for prior in priors]
        number, best = 0, cross_validate(examples, priors[0].feature_map, priors[0], settings, random)
        for rival_number, rival in _rivals(examples, priors, settings, random):
            # A refinement keeps to its prior, which knows more than these records, unless the evidence is clear.
            if rival.beats(best) if examples.seen or (number and rival_number == 0) else rival.merit > best.merit:
                number, best = rival_number, rival
    return Adapted(best.fit(examples), number, [examples.classes[each] for each in best.held_out])


def with_new_landmarks(prior: Model, examples: Examples, random: np.random.Generator) -> Model:
    """The same RBF model with landmarks among the examples too, since A-SVM's correction is a sum of kernels on them.

    Where there is no room for all, the oldest go, and the model is projected onto the rest.
    """
    old = prior.feature_map
    if old.linear or old.kernel is None:
        return prior
    points = old.scaled(encode(examples.rows, old.columns))[:, old.kernel.columns]
    new = place_landmarks(points, examples.labels, most_landmarks(points.shape[1], fits=1), random)
    landmarks = np.vstack([new, old.kernel.landmarks])[: most_landmarks(points.shape[1], fits=2)]
    kernel = replace(old.kernel, landmarks=landmarks)
    at_landmarks = prior.weights[:, :-1] @ old.kernel.whitening @ old.kernel.similarities(landmarks).T
    weights = np.hstack([at_landmarks @ kernel.whitening / kernel.gain**2, prior.weights[:, -1:]])
    return Model(old.with_kernel(kernel, linear=False), prior.classes, weights)


def _rivals(
    examples: Examples, priors: Sequence[Model], settings: Settings, random: np.random.Generator
) -> Iterator[tuple[int | None, Recipe]]:
    if settings.adaptation != "select":
        return
    if len(examples.rows) < _PLENTY:
        others = list(enumerate(priors))[1:]
        previous = int(examples.seen > 0)
        if previous < len(priors) and len(priors[previous].classes) == 2:
            # If the concept has flipped, all that the last concept's model knows still holds, with the other sign.
            others.append((previous, replace(priors[previous], weights=-priors[previous].weights)))
        for number, prior in others:
            yield number, cross_validate(examples, prior.feature_map, prior, settings, random)
    yield None, best_fresh_recipe(examples, settings, random)


def score(labels: Sequence[Label], predictions: Sequence[Label]) -> Scores:
    hits = np.array([label == prediction for label, prediction in zip(labels, predictions, strict=True)])
    numbers = Examples.of((), labels).labels
    recalls = np.bincount(numbers, hits) / np.bincount(numbers)
    return Scores(accuracy=hits.mean(), balanced_accuracy=recalls.mean(), g_mean=recalls.prod() ** (1 / len(recalls)))
