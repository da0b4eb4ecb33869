"""A stream's line of models: adapting after a drift, and remembering earlier concepts."""

from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from streamproc.events import Candidate, ModelPublished, Scores, event_id
from streamproc.learning.adaptation import adapt, score
from streamproc.learning.feature_map import FeatureMap
from streamproc.learning.model import Model
from streamproc.learning.own_model import adapt_own
from streamproc.learning.table import FeatureRows
from streamproc.learning.training import Examples, best_fresh_recipe
from streamproc.records import Label
from streamproc.settings import Settings
from streamproc.state.validator import Entrant, Lineage, Remembered
from streamproc.validator.examination import examples_of, features_in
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
# Of a concept that has ended. Its model is only a prior, so more would cost time for little.
_RECALLED_ROWS = 3000


class CannotAdapt(Exception):
    """The message is the reason."""


def publish_as_printed(
    candidate: Candidate, windows: Windows, lineage: Lineage, settings: Settings, random: np.random.Generator
) -> ModelPublished:
    """The paper has no later look at a model, so it is published at once and judged on held-out rows."""
    rows = list(windows.since_change)
    entrant, held_out = train_on_features(candidate, windows.before, rows, lineage, settings, random)
    judged = rows[-len(held_out) :]
    labels = [row.label for row in judged]
    scores, deployed = score(labels, held_out), score(labels, [row.prediction for row in judged])
    return announce(candidate, entrant, lineage, scores, deployed, better=scores.quality > deployed.quality)


def announce(
    candidate: Candidate, entrant: Entrant, lineage: Lineage, scores: Scores, deployed: Scores, *, better: bool
) -> ModelPublished:
    assert lineage.drift_id is not None
    event = ModelPublished(
        id=event_id(candidate.topic, candidate.partition, candidate.model, "model", candidate.id),
        topic=candidate.topic,
        partition=candidate.partition,
        model=candidate.model,
        version=f"{'pool' if candidate.origins else candidate.partition}-{candidate.issued_offset}",
        drift_id=lineage.drift_id,
        parent_id=entrant.parent_id,
        trained_to_offset=candidate.issued_offset,
        training_records=entrant.training_records,
        method=entrant.method,
        concept_returned=entrant.concept_returned,
        refinement=lineage.published,
        scores=scores,
        deployed_scores=deployed,
        better=better,
        incident_id=candidate.incident_id,
        classifier=entrant.document,
    )
    lineage.published += 1
    if lineage.models and "score" not in entrant.document:
        lineage.models = [replace(lineage.models[0], event_id=event.id), *lineage.models[1:]]
    return event


def announce_correction(candidate: Candidate, lineage: Lineage) -> ModelPublished:
    """The pool has fitted and tested it. Its end repeats its version."""
    told = candidate.correction
    assert told is not None
    return ModelPublished(
        id=event_id(candidate.id, "model"),
        topic=candidate.topic,
        partition=candidate.partition,
        model=candidate.model,
        drift_id=candidate.incident_id or "",
        parent_id=None,
        trained_to_offset=candidate.issued_offset,
        method="adapted",
        concept_returned=False,
        incident_id=candidate.incident_id,
        # Older services know one line of models, and would take the end of a correction for that of their classifier.
        withdrawn=not told.better and lineage.standing is None,
        **dict(told),
    )


def train_on_features(
    candidate: Candidate,
    before: list[Row],
    rows: list[Row],
    lineage: Lineage,
    settings: Settings,
    random: np.random.Generator,
    goes_on: bool = True,
    features: FeatureRows | None = None,
) -> tuple[Entrant, list[Label]]:
    """A model that needs no score, which becomes the next one's prior. Also its held-out guesses of the last rows."""
    # The memory begins with this concept's own model, once it has one, and then that of the concept before.
    previous = int(lineage.trained > 0 or lineage.published > 0)
    seen = sum(row.offset <= lineage.trained_to_offset for row in rows) if previous and goes_on else 0
    # A class that the current model knows is kept, even if these records happen to lack it.
    known = lineage.models[0].document["classes"] if lineage.models else ()
    examples = replace(examples_of(rows, candidate, known, features), seen=seen)
    if len(rows) - seen < _FEWEST_ROWS or not examples.table.columns:
        raise CannotAdapt("too few records of the new concept have usable features")
    if len({row.label for row in rows}) < 2:
        raise CannotAdapt("the new concept's records have one class only")
    if not lineage.models and before and settings.adaptation != "retrain":
        lineage.models = [_first_prior(examples_of(before, candidate), settings, random)]

    priors = [Model.from_dict(each.document) for each in lineage.models]
    skipped = 0 if goes_on else previous
    adapted = adapt(examples, priors[skipped:], settings, random)
    prior = None if adapted.prior is None else adapted.prior + skipped
    entrant = Entrant(
        document=_within_a_message(adapted.model),
        method="fresh" if prior is None else "recalled" if prior > previous else "adapted",
        parent_id=None if prior is None else lineage.models[prior].event_id,
        concept_returned=_has_returned(rows[-_JUDGING_ROWS:], priors[previous:], lineage.models[previous:]),
        training_records=len(rows),
        trained_to_offset=rows[-1].offset,
    )
    quality = score([row.label for row in rows[seen:]], adapted.held_out).quality
    models = [Remembered(entrant.parent_id, entrant.document, quality, len(rows)), *lineage.models[previous:]]
    sizes = np.cumsum([len(orjson.dumps(each.document)) for each in models[:_REMEMBERED_CONCEPTS]])
    lineage.models = models[: max(1, int(np.sum(sizes <= _MEMORY_BYTES)))]
    lineage.trained, lineage.trained_to_offset = lineage.trained + 1, entrant.trained_to_offset
    return entrant, adapted.held_out


def remember_concept(
    candidate: Candidate, before: list[Row], lineage: Lineage, settings: Settings, random: np.random.Generator
) -> None:
    """Refit the model of the concept that has ended, if it knew fewer of its records, or learnt some of the next."""
    if not lineage.models or len({row.label for row in before}) < 2:
        return
    last = lineage.models[0]
    if last.records >= len(before) and lineage.trained_to_offset < candidate.change_offset:
        return
    if (examples := examples_of(before[-_RECALLED_ROWS:], candidate)).table.columns:
        lineage.models = [replace(_fresh(examples, settings, random), event_id=last.event_id), *lineage.models[1:]]


def train_on_score(
    candidate: Candidate,
    rows: list[Row],
    features: FeatureRows,
    rule: Model,
    settings: Settings,
    random: np.random.Generator,
) -> Entrant:
    examples = replace(examples_of(rows, candidate, rule.classes, features), scores=[row.score for row in rows])
    document = _within_a_message(adapt_own(examples, rule, settings, random))
    return Entrant(document, "adapted", None, False, len(rows), rows[-1].offset)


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
    return _fresh(before, settings, random)


def _fresh(before: Examples, settings: Settings, random: np.random.Generator) -> Remembered:
    labels = [before.classes[number] for number in before.labels]
    recipe = best_fresh_recipe(before, settings, random)
    held_out = [before.classes[number] for number in recipe.held_out]
    return Remembered(None, _within_a_message(recipe.fit(before)), score(labels, held_out).quality, len(labels))


def _has_returned(rows: list[Row], models: list[Model], memories: list[Remembered]) -> bool:
    """`models` begins with that of the concept before this one."""
    if len(models) < 2:
        return False
    labels, features = [row.label for row in rows], features_in(rows)
    previous, *earlier = (score(labels, model.predict(features)).quality for model in models)
    pairs = zip(earlier, memories[1:], strict=True)
    return any(now > previous and now >= then.quality - _AS_GOOD_AS_BEFORE for now, then in pairs)


def _within_a_message(model: Model) -> dict[str, Any]:
    """A model with very many classes and features gives up digits to fit."""
    for digits in (7, 4, 3):
        if len(orjson.dumps(document := model.to_dict(digits))) <= _MEMORY_BYTES:
            return document
    raise CannotAdapt("the model has too many classes and features to fit in a Kafka message")
