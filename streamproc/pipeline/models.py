"""A stream's line of models: adapting after a drift, and remembering earlier concepts."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import orjson

from streamproc.events import Candidate, ModelPublished, event_id
from streamproc.learning.adaptation import adapt, score
from streamproc.learning.model import Model
from streamproc.learning.training import best_fresh_recipe
from streamproc.pipeline.examination import examples_of
from streamproc.pipeline.windows import Windows
from streamproc.settings import Settings

_REMEMBERED_CONCEPTS = 6
_MEMORY_BYTES = 900_000
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Remembered:
    event_id: str | None
    document: dict[str, Any]


@dataclass
class Lineage:
    drift_id: str | None = None
    detected_offset: int | None = None
    published: int = 0
    """Models since that drift."""
    trained_to_offset: int = -1
    models: list[Remembered] = field(default_factory=list)
    """The latest model of each concept, the newest first."""

    def begin(self, drift_id: str, detected_offset: int) -> None:
        self.drift_id, self.detected_offset, self.published = drift_id, detected_offset, 0

    def remember(self, model: Remembered) -> None:
        models = [model, *self.models[1 if self.published else 0 :]][:_REMEMBERED_CONCEPTS]
        sizes = np.cumsum([len(orjson.dumps(each.document)) for each in models])
        self.models = models[: max(1, int(np.sum(sizes <= _MEMORY_BYTES)))]
        self.published += 1


def publish_model(
    candidate: Candidate, windows: Windows, lineage: Lineage, settings: Settings, random: np.random.Generator
) -> list[ModelPublished]:
    """Fit the new concept's records. Nothing comes of too few."""
    rows = list(windows.since_change)
    seen = sum(row.offset <= lineage.trained_to_offset for row in rows) if lineage.published else 0
    examples = replace(examples_of(rows, candidate), seen=seen)
    if len(rows) - seen < _FEWEST_ROWS or not examples.table.columns or lineage.drift_id is None:
        return []
    if not lineage.models and windows.before and settings.adaptation != "retrain":
        earlier = examples_of(windows.before, candidate)
        lineage.models = [Remembered(None, best_fresh_recipe(earlier, settings, random).fit(earlier).to_dict())]

    adapted = adapt(examples, [Model.from_dict(each.document) for each in lineage.models], settings, random)
    numbers = {label: number for number, label in enumerate(examples.classes)}
    scores = score(examples.labels[seen:], adapted.held_out)
    deployed = score(examples.labels[seen:], np.array([numbers.get(row.prediction, -1) for row in rows[seen:]]))
    identity = event_id(candidate.topic, candidate.partition, candidate.model, "model", candidate.id)
    event = ModelPublished(
        id=identity,
        topic=candidate.topic,
        partition=candidate.partition,
        model=candidate.model,
        version=f"{candidate.partition}-{candidate.issued_offset}",
        drift_id=lineage.drift_id,
        parent_id=None if adapted.prior is None else lineage.models[adapted.prior].event_id,
        trained_to_offset=candidate.issued_offset,
        training_records=len(rows),
        method="fresh"
        if adapted.prior is None
        else "recalled"
        if adapted.prior > bool(lineage.published)
        else "adapted",
        refinement=lineage.published,
        scores=scores,
        deployed_scores=deployed,
        better=scores.accuracy + scores.balanced_accuracy > deployed.accuracy + deployed.balanced_accuracy,
        classifier=adapted.model.to_dict(),
    )
    lineage.remember(Remembered(event.id, event.classifier))
    lineage.trained_to_offset = event.trained_to_offset
    return [event]
