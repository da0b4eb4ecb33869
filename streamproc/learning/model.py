"""A trained classifier, and the JSON format in which it is published and stored."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from streamproc.learning.feature_map import FeatureMap, Kernel, rounded
from streamproc.learning.scores import ScoreShape
from streamproc.learning.table import Column
from streamproc.records import Features, Label, Score
from streamproc.support.compiled import Floats, Ints
from streamproc.support.limits import MAX_CLASSES

# Users' services read this format, so any change to it needs a new number.
FORMAT_VERSION = 2
"""Version 2 adds the score. A model that needs none is written as version 1, which every release reads."""
CORRECTION_VERSION = 3

Positive = Annotated[float, Field(gt=0)]
Document = TypeVar("Document", bound=BaseModel)


class BadModel(ValueError):
    """The document is not a model that this release can read."""


class _Strict(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class KernelDocument(_Strict):
    columns: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(min_length=1)
    gamma: Positive
    gain: Positive
    landmarks: list[list[float]] = Field(min_length=1)
    weights: list[list[float]]


class ScoreDocument(_Strict):
    entries: Annotated[int, Field(ge=2, le=MAX_CLASSES)] | Annotated[list[Label], Field(min_length=1)] | None
    is_probability: bool
    rises_with: Label | None = None


class ModelDocument(_Strict):
    """The model format."""

    format_version: Literal[1, 2]
    classes: list[Label] = Field(min_length=1)
    features: list[str]
    categories: list[str | None]
    center: list[float]
    scale: list[Positive]
    clip: Positive | None
    weights: list[list[float]] | None
    kernel: KernelDocument | None
    intercepts: list[float]
    score: ScoreDocument | None = None


def validated(kind: type[Document], document: Any) -> Document:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise BadModel(f"not a streamproc model: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def scorer_count(classes: int) -> int:
    """Two classes share one score, positive for the second. More have one each, against the rest."""
    return 1 if classes <= 2 else classes


def signs_of(labels: Ints, classes: int) -> Floats:
    """For each scorer, which rows it should score as positive."""
    return np.where(labels == (np.arange(classes) if classes > 2 else np.array([1]))[:, None], 1.0, -1.0)


def winners(scores: Floats, classes: int) -> Ints:
    """The class numbers that scores stand for. The first axis runs over the scorers."""
    return np.asarray(np.argmax(scores, axis=0) if classes > 2 else (scores[0] > 0) * (classes - 1))


@dataclass(frozen=True)
class Model:
    feature_map: FeatureMap
    classes: tuple[Label, ...]
    weights: Floats
    """One row for each scorer, over the mapped features."""

    @property
    def needs_score(self) -> bool:
        return self.feature_map.score is not None

    def scores(self, rows: Sequence[Features], own_scores: Sequence[Score | None] | None = None) -> Floats:
        """`own_scores` are the team's model's. An unusable one counts as the centre, like any missing number."""
        if not len(rows):
            return np.empty((len(self.weights), 0))
        return self.weights @ self.feature_map.transform(self.feature_map.values_of(rows, own_scores)).T

    def predict(self, rows: Sequence[Features], own_scores: Sequence[Score | None] | None = None) -> list[Label]:
        return self._classes_for(self.scores(rows, own_scores))

    def predict_encoded(self, values: Floats, own_scores: Sequence[Score | None] | None) -> list[Label]:
        """From rows that are under its columns already."""
        mapped = self.feature_map.transform(self.feature_map.beside_scores(values, own_scores))
        return self._classes_for(self.weights @ mapped.T)

    def _classes_for(self, scores: Floats) -> list[Label]:
        return [self.classes[number] for number in winners(scores, len(self.classes)).tolist()]

    def weights_for(self, classes: Sequence[Label]) -> Floats:
        """This model as the prior of one for `classes`. It has no opinion on a class that it never saw."""
        rows = list(self.weights) if len(self.classes) > 2 else [-self.weights[0], self.weights[0]]
        known = dict(zip(self.classes, rows, strict=False))
        aligned = np.array([known.get(label, np.zeros_like(rows[0])) for label in classes])
        return aligned if len(classes) > 2 else (aligned[-1:] - aligned[:1]) / 2

    def in_order(self) -> Self:
        """With its classes sorted, as scikit-learn has them."""
        classes = tuple(sorted(self.classes, key=lambda label: (isinstance(label, str), label)))
        return self if classes == self.classes else type(self)(self.feature_map, classes, self.weights_for(classes))

    def rescaled(self, wanted: FeatureMap) -> Self:
        """The same linear model on other columns and scales. A column that `wanted` lacks counts as missing."""
        own = self.feature_map
        places = {column: place for place, column in enumerate(own.columns)}
        weights = np.zeros((len(self.weights), len(wanted.columns) + 1))
        weights[:, -1] = self.weights[:, -1] * own.constant
        for place, column in enumerate(wanted.columns):
            if (old := places.get(column)) is not None:
                slope = self.weights[:, old] / own.scale[old]
                weights[:, place] = slope * wanted.scale[place]
                weights[:, -1] += slope * (wanted.center[place] - own.center[old])
        weights[:, -1] /= wanted.constant
        return type(self)(wanted, self.classes, weights)

    def to_dict(self, digits: int = 7) -> dict[str, Any]:
        mapping, kernel = self.feature_map, self.feature_map.kernel
        width = len(mapping.center) if mapping.linear else 0
        document = {
            "format_version": FORMAT_VERSION if mapping.score else 1,
            "classes": list(self.classes),
            "features": [column.name for column in mapping.columns],
            "categories": [column.category for column in mapping.columns],
            "center": mapping.center.tolist(),
            "scale": mapping.scale.tolist(),
            "clip": mapping.clip,
            "weights": rounded(self.weights[:, :width], digits).tolist() if mapping.linear else None,
            "kernel": kernel
            and {
                "columns": kernel.columns.tolist(),
                "gamma": kernel.gamma,
                "gain": kernel.gain,
                "landmarks": kernel.landmarks.tolist(),
                # With the whitening folded in, scoring needs no linear algebra beyond a dot product.
                "weights": rounded(self.weights[:, width:-1] @ kernel.whitening, digits + 3).tolist(),
            },
            "intercepts": rounded(self.weights[:, -1] * mapping.constant, digits).tolist(),
        }
        if score := mapping.score:
            entries = list(score.entries) if isinstance(score.entries, tuple) else score.entries
            document["score"] = asdict(score) | {"entries": entries}
        return document

    @classmethod
    def from_dict(cls, document: Any) -> Self:
        version = document.get("format_version") if isinstance(document, dict) else None
        if version == CORRECTION_VERSION:
            raise BadModel("this is a correction of another model's output, and no classifier")
        if isinstance(version, int) and version > CORRECTION_VERSION:
            raise BadModel(f"the model has format version {version}, and this release reads up to {CORRECTION_VERSION}")
        read = validated(ModelDocument, document)
        try:
            return cls._from_document(read)
        except ValueError as error:
            raise BadModel(f"not a streamproc model: {error}") from None

    @classmethod
    def _from_document(cls, document: ModelDocument) -> Self:
        if (document.format_version == 1) != (document.score is None):
            raise ValueError("format version 2, and no other, has a score")
        score = None
        if given := document.score:
            entries = tuple(given.entries) if isinstance(given.entries, list) else given.entries
            score = ScoreShape(entries, given.is_probability, given.rises_with)
        width, scorers = len(document.features) + (score.width if score else 0), scorer_count(len(document.classes))
        parts = [] if document.weights is None else [_shaped("weights", document.weights, scorers, width)]
        kernel = None
        if stored := document.kernel:
            if max(stored.columns) >= width:
                raise ValueError("the kernel names a column that is not there")
            landmarks = _shaped("landmarks", stored.landmarks, len(stored.landmarks), len(stored.columns))
            kernel = Kernel(np.array(stored.columns), landmarks, stored.gamma, stored.gain)
            folded = _shaped("kernel weights", stored.weights, scorers, len(landmarks))
            parts.append(np.linalg.solve(kernel.whitening, folded.T).T)
        if len(set(document.classes)) != len(document.classes):
            raise ValueError("a class is named twice")
        if len(document.categories) != len(document.features):
            raise ValueError("categories must have one entry for each feature")
        feature_map = FeatureMap(
            tuple(map(Column, document.features, document.categories)),
            _shaped("center", document.center, width),
            _shaped("scale", document.scale, width),
            document.clip,
            document.weights is not None,
            kernel,
            score,
        )
        parts.append(_shaped("intercepts", document.intercepts, scorers)[:, None] / feature_map.constant)
        return cls(feature_map, tuple(document.classes), np.hstack(parts))


def _shaped(name: str, values: list[float] | list[list[float]], *shape: int) -> Floats:
    array = np.array(values, float)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")
    return array
