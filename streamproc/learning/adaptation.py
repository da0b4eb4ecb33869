"""The model for a new concept: A-SVM from the current model or an earlier one, or a fresh fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.compiled import Ints
from streamproc.events import Scores
from streamproc.learning.model import Model
from streamproc.learning.training import Examples, best_fresh_recipe, cross_validate
from streamproc.settings import Settings


class Adapted(NamedTuple):
    model: Model
    prior: int | None
    """Which of the priors it started from."""
    held_out: Ints
    """For each example, the class predicted by the same recipe fitted without it."""


def adapt(examples: Examples, priors: Sequence[Model], settings: Settings, random: np.random.Generator) -> Adapted:
    """`priors` holds the current model first, then those of earlier concepts."""
    tried = {"select": priors, "asvm": priors[:1], "retrain": []}[settings.adaptation]
    recipes = [cross_validate(examples, prior.feature_map, prior, settings, random) for prior in tried]
    if settings.adaptation == "select" or not recipes:
        recipes.append(best_fresh_recipe(examples, settings, random))
    best = int(np.argmax([recipe.merit for recipe in recipes]))
    return Adapted(recipes[best].fit(examples), best if best < len(tried) else None, recipes[best].held_out)


def score(labels: Ints, predictions: Ints) -> Scores:
    hits = labels == predictions
    recalls = np.array([hits[labels == label].mean() for label in np.unique(labels)])
    return Scores(accuracy=hits.mean(), balanced_accuracy=recalls.mean(), g_mean=recalls.prod() ** (1 / len(recalls)))
