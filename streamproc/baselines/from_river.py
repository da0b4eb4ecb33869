"""Any of river's drift detectors, fed with the classifier's errors."""

import importlib
import inspect
from typing import Any

import orjson
from river import base, drift

from streamproc.baselines.base import Signal, Stepwise

_KINDS = (base.DriftDetector, base.BinaryDriftDetector)


class FromRiver(Stepwise):
    """`template` gives the class and its parameters, and is left untouched."""

    def __init__(self, template: Any) -> None:
        self._detector = template.clone()
        self._warns = hasattr(template, "warning_detected")
        # FHDDM's documentation asks for errors, but it fires when its input falls.
        self._takes_hits = isinstance(template, drift.binary.FHDDM)

    def update(self, label: int, prediction: int) -> Signal:
        detector = self._detector
        detector.update(label == prediction if self._takes_hits else label != prediction)
        if detector.drift_detected:
            return "drift"
        return "warning" if self._warns and detector.warning_detected else "stable"


def river_classes() -> dict[str, type]:
    exported = {name: getattr(module, name) for module in (drift, drift.binary) for name in module.__all__}
    return {name: kind for name, kind in exported.items() if isinstance(kind, type) and issubclass(kind, _KINDS)}


def load_river(name: str) -> Any:
    """From `Class` or `package.Class`, with `:{"argument": value}` after it if wanted. None if river has no such."""
    path, _, text = name.partition(":")
    module, _, class_name = path.rpartition(".")
    kind = {key.lower(): each for key, each in river_classes().items()}.get(class_name.lower())
    if not module and kind is None:
        return None
    try:
        kind = getattr(importlib.import_module(module), class_name) if module else kind
        if not (isinstance(kind, type) and issubclass(kind, _KINDS)):
            raise TypeError("it is not a river drift detector")
        seed = {"seed": 0} if "seed" in inspect.signature(kind).parameters else {}
        template: Any = kind(**seed | orjson.loads(text or "{}"))
        # river looks at most of its parameters only once it has records.
        trial = FromRiver(template)
        for record in range(200):
            trial.update(0, record % 3)
    except (ImportError, AttributeError, TypeError, ValueError, ArithmeticError) as error:
        raise ValueError(f"cannot use the detector {name!r}: {error}") from None
    return template
