"""A correction of a model's probability or number, f(x) = f_own(x) + w . phi(x), and its JSON format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from streamproc.learning.feature_map import FeatureMap, rounded
from streamproc.learning.model import CORRECTION_VERSION, Positive, validated
from streamproc.learning.scores import LEAST_CHANCE
from streamproc.learning.table import Column, encode
from streamproc.records import Features, Label
from streamproc.support.compiled import Floats

CLIP = 4.0  # Standard deviations. A broken feature can then do only so much harm.


class CorrectionDocument(BaseModel):
    """The format of a correction. `center`, `scale` and `weights` begin with an entry for the model's own output."""

    model_config = ConfigDict(allow_inf_nan=False)

    format_version: Literal[3]
    classes: tuple[Label, Label] | None
    features: list[str]
    center: list[float]
    scale: list[Positive]
    clip: Positive
    weights: list[float]
    intercept: float

    @model_validator(mode="after")
    def _is_of_one_width(self) -> Self:
        if not len(self.features) + 1 == len(self.center) == len(self.scale) == len(self.weights):
            raise ValueError("center, scale and weights need an entry for the output, and one for each feature")
        return self


def is_correction(document: Any) -> bool:
    return isinstance(document, dict) and document.get("format_version") == CORRECTION_VERSION


def log_odds(chances: Floats) -> Floats:
    chances = np.where((chances < 0) | (chances > 1), np.nan, chances.clip(LEAST_CHANCE, 1 - LEAST_CHANCE))
    return np.asarray(np.log(chances / (1 - chances)))


def chances_of(odds: Floats) -> Floats:
    return np.asarray((1 + np.tanh(odds / 2)) / 2)


@dataclass(frozen=True)
class Correction:
    """
    >>> doubling = {"features": [], "center": [0], "scale": [1], "clip": 4, "weights": [1], "intercept": 0}
    >>> Correction.from_dict(doubling | {"format_version": 3, "classes": None}).apply([[]], np.array([1.5])).tolist()
    [3.0]
    """

    classes: tuple[Label, Label] | None
    """It corrects the second one's probability. None for a regression."""
    feature_map: FeatureMap
    weights: Floats
    intercept: float

    def apply(self, rows: Sequence[Features], own: Floats) -> Floats:
        """The corrected probabilities or numbers."""
        if not len(own):
            return own
        outputs, columns = log_odds(own) if self.classes else own, self.feature_map.columns
        values = np.column_stack([outputs, encode(rows, columns)] if columns else [outputs])
        corrected = outputs + self.feature_map.scaled(values) @ self.weights + self.intercept
        return chances_of(corrected) if self.classes else corrected

    def to_dict(self) -> dict[str, Any]:
        mapping = self.feature_map
        return {
            "format_version": CORRECTION_VERSION,
            "classes": self.classes and list(self.classes),
            "features": [column.name for column in mapping.columns],
            "center": rounded(mapping.center, 10).tolist(),
            "scale": rounded(mapping.scale).tolist(),
            "clip": mapping.clip,
            "weights": rounded(self.weights).tolist(),
            "intercept": float(f"{self.intercept:.6g}"),
        }

    @classmethod
    def from_dict(cls, document: Any) -> Self:
        """Raises BadModel."""
        read = validated(CorrectionDocument, document)
        mapping = FeatureMap(tuple(map(Column, read.features)), np.array(read.center), np.array(read.scale), read.clip)
        return cls(read.classes, mapping, np.array(read.weights), read.intercept)
