"""A stream's line of models: adapting after a drift, and remembering earlier concepts."""

from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from streamproc.events import Candidate, ModelPublished, event_id
from streamproc.learning.adaptation import adapt, score
from streamproc.learning.feature_map import FeatureMap
from streamproc.learning.model import Model
from streamproc.learning.training import Examples, best_fresh_recipe
from streamproc.settings import Settings
from streamproc.state.validator import Lineage, Remembered
from streamproc.validator.examination import examples_of
from streamproc.validator.windows import Row, Windows

# Each may be tried as a prior after a drift, so more would recall older concepts and slow every adaptation.
_REMEMBERED_CONCEPTS = 6
# A model, and the state with all remembered ones, must each fit Kafka's default message of about a megabyte.
_MEMORY_BYTES = 900_000
# Two for each fold of the cross-validation.
_FEWEST_ROWS = 8
# They measure an accuracy to about 0.016 at worst, well within the margin below.
_JUDGING_ROWS = 1000
# The quality that a returning concept's model may have lost. Tighter, and noise would hide a return.
_AS_GOOD_AS_BEFORE = 0.05


class CannotAdapt(Exception):
    """The message is the reason."""


def publish_model(
    candidate: Candidate, windows: Windows, lineage: Lineage, settings: Settings, random: np.random.Generator
) -> ModelPublished:
    """Fit the new concept's records, and add the result to the lineage."""
    assert lineage.drift_id is not None
    rows = list(windows.since_change)
    seen = sum(row.offset <= lineage.trained_to_offset for row in rows) if lineage.published else 0
    # A class that the current model knows is kept, even if these records happen to lack it.
    known = lineage.models[0].document["classes"] if lineage.models else ()
    examples = replace(examples_of(rows, candidate, known), seen=seen)
    if len(rows) - seen < _FEWEST_ROWS or not examples.table.columns:
        raise CannotAdapt("too few records of the new concept have usable features")
    if len({row.label for row in rows}) < 2:
        raise CannotAdapt("the new concept's records have one class only")
    if not lineage.models and windows.before and settings.adaptation != "retrain":
        lineage.models = [_first_prior(examples_of(windows.before, candidate), settings, random)]

    priors = [Model.from_dict(each.document) for each in lineage.models]
    adapted = adapt(examples, priors, settings, random)
    labels = [row.label for row in rows[seen:]]
    scores, deployed = score(labels, adapted.held_out), score(labels, [row.prediction for row in rows[seen:]])
    # The memory begins with this concept's own model, once it has one, and then that of the concept before.
    previous = int(lineage.published > 0)
    event = ModelPublished(
        id=event_id(candidate.topic, candidate.partition, candidate.model, "model", candidate.id),
        topic=candidate.topic,
        partition=candidate.partition,
        model=candidate.model,
        version=f"{candidate.partition}-{candidate.issued_offset}",
        drift_id=lineage.drift_id,
        parent_id=None if adapted.prior is None else lineage.models[adapted.prior].event_id,
        trained_to_offset=candidate.issued_offset,
        training_records=len(rows),
        method="fresh" if adapted.prior is None else "recalled" if adapted.prior > previous else "adapted",
        concept_returned=_has_returned(rows[-_JUDGING_ROWS:], priors[previous:], lineage.models[previous:]),
        refinement=lineage.published,
        scores=scores,
        deployed_scores=deployed,
        better=scores.quality > deployed.quality,
        classifier=_within_a_message(adapted.model),
    )
    _remember(lineage, Remembered(event.id, event.classifier, scores.quality))
    lineage.trained_to_offset = event.trained_to_offset
    return event


def _remember(lineage: Lineage, model: Remembered) -> None:
    models = [model, *lineage.models[1 if lineage.published else 0 :]][:_REMEMBERED_CONCEPTS]
    sizes = np.cumsum([len(orjson.dumps(each.document)) for each in models])
    lineage.models = models[: max(1, int(np.sum(sizes <= _MEMORY_BYTES)))]
    lineage.published += 1


def _first_prior(before: Examples, settings: Settings, random: np.random.Generator) -> Remembered:
    """The user's own model if it is one for these records, else a fit on the window before the change."""
    labels = [before.classes[number] for number in before.labels]
    if settings.initial_model:
        own = Model.from_dict(settings.initial_model)
        if own.feature_map.kernel is None:
            # A-SVM stays near the prior in the space of the features, so they must be on one scale.
            own = own.rescaled(FeatureMap.fit(before.table, settings.standardise))
        predictions = own.predict(before.rows)
        if len(set(predictions) & set(labels)) > 1:
            return Remembered(None, own.to_dict(), score(labels, predictions).quality)
    recipe = best_fresh_recipe(before, settings, random)
    held_out = [before.classes[number] for number in recipe.held_out]
    return Remembered(None, _within_a_message(recipe.fit(before)), score(labels, held_out).quality)


def _has_returned(rows: list[Row], models: list[Model], memories: list[Remembered]) -> bool:
    """`models` begins with that of the concept before this one."""
    if len(models) < 2:
        return False
    labels, features = [row.label for row in rows], [row.features for row in rows]
    previous, *earlier = (score(labels, model.predict(features)).quality for model in models)
    pairs = zip(earlier, memories[1:], strict=True)
    return any(now > previous and now >= then.quality - _AS_GOOD_AS_BEFORE for now, then in pairs)


def _within_a_message(model: Model) -> dict[str, Any]:
    """A model with very many classes and features gives up digits to fit."""
    for digits in (7, 4, 3):
        if len(orjson.dumps(document := model.to_dict(digits))) <= _MEMORY_BYTES:
            return document
    raise CannotAdapt("the model has too many classes and features to fit in a Kafka message")
