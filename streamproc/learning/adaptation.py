"""The model for a new concept: A-SVM from the current model or an earlier one, or a fresh fit."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, starmap
from typing import NamedTuple

import numpy as np

from streamproc.events import Scores
from streamproc.learning.feature_map import most_landmarks, place_landmarks
from streamproc.learning.model import Model
from streamproc.learning.table import encode
from streamproc.learning.training import Examples, best_fresh_recipe, fresh_trials, run_trials, simplest_best, trial_of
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
        starts = [(0, priors[0]), *_other_starts(examples, priors, settings)]
        trials = chain(
            (trial_of(examples, prior.feature_map, prior, settings, random) for _, prior in starts),
            fresh_trials(examples, settings, random) if settings.adaptation == "select" else (),
        )
        recipes = run_trials(trials, examples, settings)
        (number, best), *rivals = zip((number for number, _ in starts), recipes, strict=False)
        fresh = recipes[len(starts) :]
        for rival_number, rival in [*rivals, *([(None, simplest_best(fresh))] if fresh else [])]:
            # A refinement keeps to its prior, which knows more than these records, unless the evidence is clear.
            if rival.beats(best) if examples.seen or (number and rival_number == 0) else rival.merit > best.merit:
                number, best = rival_number, rival
    return Adapted(best.fit(examples), number, [examples.classes[each] for each in best.held_out.tolist()])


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


def _other_starts(examples: Examples, priors: Sequence[Model], settings: Settings) -> list[tuple[int, Model]]:
    if settings.adaptation != "select" or len(examples.rows) >= _PLENTY:
        return []
    others, previous = list(enumerate(priors))[1:], int(examples.seen > 0)
    if previous < len(priors) and len(priors[previous].classes) == 2:
        # If the concept has flipped, all that the last concept's model knows still holds, with the other sign.
        others.append((previous, replace(priors[previous], weights=-priors[previous].weights)))
    return others


def score(labels: Sequence[Label], predictions: Sequence[Label]) -> Scores:
    hits = np.fromiter(starmap(operator.eq, zip(labels, predictions, strict=True)), bool)
    numbers = Examples.of((), labels).labels
    recalls = np.bincount(numbers, hits) / np.bincount(numbers)
    return Scores(accuracy=hits.mean(), balanced_accuracy=recalls.mean(), g_mean=recalls.prod() ** (1 / len(recalls)))
