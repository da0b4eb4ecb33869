"""A published model as a scikit-learn estimator."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score

from streamproc.learning.correction import Correction, is_correction
from streamproc.learning.model import BadModel, Model, winners
from streamproc.learning.table import flattened
from streamproc.records import Features
from streamproc.serving.scores import BadScore, described, fitted_to, in_order, listed, own_outputs


class PublishedClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Already fitted. It takes an array, a data frame, or a list of records' `features`."""

    def __init__(self, document: dict[str, Any], version: str | None = None) -> None:
        self.document, self.version = document, version
        self._model = Model.from_dict(document)
        classes = self._model.classes
        self.classes_ = np.array(classes, dtype=None if len(set(map(type, classes))) == 1 else object)
        self._names = list(dict.fromkeys(document["features"]))
        self._is_positional = all(name.isdecimal() for name in self._names)
        self.n_features_in_ = max(map(int, self._names), default=-1) + 1 if self._is_positional else len(self._names)
        if not self._is_positional:
            self.feature_names_in_ = np.array(self._names, dtype=object)

    def __repr__(self, *_: object) -> str:
        return f"PublishedClassifier(version={self.version!r})"

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Does nothing, like scikit-learn's frozen estimators, so the model can be a step of a pipeline."""
        return self

    @property
    def needs_score(self) -> bool:
        """Whether `predict` needs `score=`: the output of the team's own model for the same rows."""
        return self._model.needs_score

    def decision_function(self, X: Any, score: Any = None) -> NDArray[Any]:
        """With two classes, one number that is positive for `classes_[1]`. With more, a column for each."""
        margins = self._margins(X, score)
        return margins.T if len(margins) > 1 else margins[0]

    def predict(self, X: Any, score: Any = None) -> NDArray[Any]:
        """`score` has a number, a list or a map for each row, or is a whole matrix from `predict_proba`."""
        return self.classes_[winners(self._margins(X, score), len(self.classes_))]

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, score: Any = None) -> float:
        """The accuracy, as for any scikit-learn classifier."""
        return float(accuracy_score(y, self.predict(X, score), sample_weight=sample_weight))

    def _margins(self, X: Any, score: Any) -> NDArray[Any]:
        rows = _checked_rows(X, self._names)
        if (shape := self._model.feature_map.score) is None:
            return self._model.scores(rows)
        if score is None:
            raise BadScore(f"this model adapts your own, so pass its output as score=: {described(shape)}")
        return self._model.scores(rows, fitted_to(self._model, listed(score, len(rows))))


class PublishedCorrection(BaseEstimator):  # type: ignore[misc]
    """It corrects the output of the team's own model, which each call takes as `score`."""

    needs_score = True

    def __init__(self, document: dict[str, Any], version: str | None = None) -> None:
        self.document, self.version = document, version
        self._correction = Correction.from_dict(document)
        if classes := self._correction.classes:
            self.classes_ = np.array(in_order(classes), dtype=None if len(set(map(type, classes))) == 1 else object)

    def __repr__(self, *_: object) -> str:
        return f"PublishedCorrection(version={self.version!r})"

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Does nothing."""
        return self

    def predict(self, X: Any, score: Any = None) -> NDArray[Any]:
        """A regression's corrected numbers. Of a probability, the likelier class."""
        if self._correction.classes:
            return np.asarray(self.classes_[self.predict_proba(X, score).argmax(axis=1)])
        return self._corrected(X, score)

    def predict_proba(self, X: Any, score: Any = None) -> NDArray[Any]:
        """A column for each of `classes_`."""
        if not (classes := self._correction.classes):
            raise ValueError("this corrects a regression, which has no probabilities: call predict")
        chances = self._corrected(X, score)
        return np.column_stack([1 - chances, chances][:: 1 if list(classes) == in_order(classes) else -1])

    def _corrected(self, X: Any, score: Any) -> NDArray[Any]:
        rows, classes = _checked_rows(X, self.document["features"], may_be_longer=True), self._correction.classes
        wanted = f"the probability of the class {classes[1]!r}" if classes else "its number"
        if score is None:
            raise BadScore(f"this model corrects your own, so pass its output as score=: {wanted}")
        own = own_outputs(self._correction, listed(score, len(rows)))
        if len(unusable := np.flatnonzero(np.isnan(own))):
            raise BadScore(f"the score of row {unusable[0]} is not {wanted}")
        return self._correction.apply(rows, own)


def _checked_rows(X: Any, names: list[str], *, may_be_longer: bool = False) -> list[Features]:
    """With `may_be_longer`, the names are only some of the features, so their order says nothing of a row's."""
    is_positional = all(name.isdecimal() for name in names)
    width = max(map(int, names), default=-1) + 1 if is_positional else len(names)
    rows: list[Features] = []
    for row in rows_of(X, by_name=not is_positional):
        if isinstance(row, Mapping):
            if names and set(names).isdisjoint(flattened([dict(row)])[0]):
                raise ValueError(f"a row has none of the model's features, such as {names[0]!r}")
            rows.append(dict(row))
        elif isinstance(row, str | bytes) or not hasattr(row, "__len__"):
            raise ValueError("expected a list of rows: pass one record's features as [features]")
        elif may_be_longer and not is_positional:
            raise ValueError(f"the model needs features by name, such as {names[0]!r}: pass a data frame or dicts")
        elif len(row) < width or (len(row) > width and not is_positional):
            raise ValueError(f"a row has {len(row)} features, and the model expects {width}")
        else:
            rows.append(list(row))
    return rows


def rows_of(X: Any, *, by_name: bool = True) -> Any:
    """A data frame or an array as a list of rows. Anything else is taken for one."""
    if hasattr(X, "columns") and by_name:
        columns = {str(name): np.asarray(X[name]).tolist() for name in X.columns}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if hasattr(X, "shape"):
        return (X.toarray() if hasattr(X, "toarray") else np.asarray(X)).tolist()
    return X


def load_model(source: Mapping[str, Any] | bytes | str | os.PathLike[str]) -> PublishedClassifier | PublishedCorrection:
    """From a `model` event or a bare model: parsed, as JSON, or as the path of a file. Raises BadModel."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not source.lstrip().startswith("{")):
        source = Path(source).read_bytes()
    try:
        parsed = orjson.loads(source) if isinstance(source, bytes | str) else source
    except orjson.JSONDecodeError as error:
        raise BadModel(f"not a streamproc model: not valid JSON: {error.msg}") from None
    if not isinstance(parsed, Mapping):
        raise BadModel("not a streamproc model: not a JSON object")
    document = parsed.get("classifier", dict(parsed))
    return (PublishedCorrection if is_correction(document) else PublishedClassifier)(document, parsed.get("version"))
