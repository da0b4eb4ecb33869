"""A scikit-learn linear model in our format, to serve as the first prior of A-SVM."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from streamproc.learning.feature_map import FeatureMap
from streamproc.learning.model import BadModel, Model, scorer_count
from streamproc.learning.table import Column
from streamproc.records import as_label


def export_model(
    estimator: Any, path: str | os.PathLike[str] | None = None, *, feature_names: Sequence[str] | None = None
) -> dict[str, Any]:
    """Convert a fitted linear classifier, or a pipeline of a StandardScaler and one, and write it to `path` if given.

    Features are named as in `feature_names`, else as in the data frame of the fit, else by position.

    >>> from sklearn.linear_model import LogisticRegression
    >>> from streamproc import load_model
    >>> fitted = LogisticRegression().fit([[0.0], [1.0]], ["ham", "spam"])
    >>> load_model(export_model(fitted, feature_names=["links"])).predict([{"links": 3}]).tolist()
    ['spam']
    """
    *scalers, linear = [step for _, step in estimator.steps] if isinstance(estimator, Pipeline) else [estimator]
    if len(scalers) > 1 or not all(isinstance(step, StandardScaler) for step in scalers):
        raise BadModel("a pipeline may have one StandardScaler before the classifier, and nothing else")
    if not hasattr(linear, "coef_") or not hasattr(linear, "classes_"):
        raise BadModel(f"{type(linear).__name__} is not a fitted linear classifier")
    classes = tuple(as_label(label, "classes_") for label in linear.classes_.tolist())
    if len(classes) > 2 and hasattr(linear, "support_vectors_"):
        raise BadModel("with more than two classes this model is one against one: use LinearSVC")
    coefficients = linear.coef_.toarray() if hasattr(linear.coef_, "toarray") else np.asarray(linear.coef_)
    coefficients = coefficients.reshape(scorer_count(len(classes)), -1)
    width = coefficients.shape[1]
    names = getattr(estimator, "feature_names_in_", range(width)) if feature_names is None else feature_names
    if len(set(names)) != width:
        raise BadModel(f"the model has {width} features, and needs as many different names")

    center, scale = np.zeros(width), np.ones(width)
    for scaler in scalers:
        center, scale = scaler.mean_ if scaler.with_mean else center, scaler.scale_ if scaler.with_std else scale
    feature_map = FeatureMap(tuple(Column(str(name)) for name in names), center, scale)
    intercepts = np.broadcast_to(linear.intercept_, len(coefficients))
    weights = np.column_stack([coefficients, intercepts / feature_map.constant])
    document = Model(feature_map, classes, weights).to_dict(digits=17)
    if path is not None:
        Path(path).write_bytes(orjson.dumps(document))
    return document
