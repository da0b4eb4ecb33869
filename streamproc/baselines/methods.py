"""What a detector's name stands for: how it detects, and how it replaces the model afterwards."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

from streamproc.baselines.any_of import AnyOf
from streamproc.baselines.base import Detector
from streamproc.baselines.ddm_oci import DDMOCI
from streamproc.baselines.ecdd import ECDD
from streamproc.baselines.lfr import LFR
from streamproc.baselines.perfsim import PerfSim
from streamproc.baselines.stepd import STEPD
from streamproc.monitor.stream import levels_of
from streamproc.settings import Settings
from streamproc.support.options import without_environment

ADAPTIVE = "A-"
PAPER = ("DDM", "EDDM", "DDM-OCI", "STEPD", "LFR", "HLFR")
CITED = ("ECDD", "HDDM", "PerfSim", "any-of")
FROZEN, DEFAULT = "none", "default"
COMPARED = (*PAPER, *(ADAPTIVE + name for name in PAPER), *CITED, FROZEN, DEFAULT)

Parameters = Mapping[str, Mapping[str, Any]]

_NEEDS_RIVER = "river, which is an extra: pip install 'streamproc[baselines]'"
_RIVER_CLASSES = {"DDM": "DDM", "EDDM": "EDDM", "HDDM": "HDDMA"}
_BASELINES: dict[str, Callable[..., Detector]] = {
    "DDM-OCI": DDMOCI,
    "STEPD": STEPD,
    "ECDD": ECDD,
    "PerfSim": PerfSim,
    FROZEN: AnyOf,  # With no members it never fires.
}


@dataclass(frozen=True)
class Method:
    name: str
    settings: Settings
    new_detector: Callable[[], Detector] | None
    """None for the two-layer methods, which the pipeline itself runs."""


def method_named(name: str, given: Mapping[str, Any] | None = None, parameters: Parameters | None = None) -> Method:
    """`given` are settings on top of the paper's, and `parameters` are for single detectors, by their names.

    `default` takes neither: it is the default profile as shipped.
    """
    if name.lower() == DEFAULT:
        return Method(DEFAULT, without_environment(Settings), None)
    prefix = ADAPTIVE if name.upper().startswith(ADAPTIVE) else ""
    plain = name[len(prefix) :]
    plain = {known.lower(): known for known in (*PAPER, *CITED, FROZEN)}.get(plain.lower(), plain)
    own = (parameters or {}).get(plain, {})
    values = {**(given or {}), "profile": "paper", "adaptation": "asvm" if prefix else "retrain"}
    # A STREAMPROC_* variable that is meant for a worker must not change an experiment.
    settings = without_environment(Settings, **(values | dict(own) if plain in ("LFR", "HLFR") else values))
    return Method(prefix + plain, settings, None if plain == "HLFR" else _maker(plain, settings, own))


def _maker(name: str, settings: Settings, parameters: Mapping[str, Any]) -> Callable[[], Detector]:
    if name == "LFR":
        return partial(LFR, levels_of(settings))
    if name in _BASELINES:
        return partial(_BASELINES[name], **parameters)
    if not find_spec("river"):
        if name in (*PAPER, *CITED):
            raise ValueError(f"the detector {name} needs {_NEEDS_RIVER}")
        own = ", ".join(("HLFR", "LFR", *_BASELINES, DEFAULT))
        raise ValueError(f"the detector {name!r} is none of streamproc's own ({own}). Others need {_NEEDS_RIVER}")
    from streamproc.baselines.from_river import FromRiver, load_river, river_classes

    if name == "any-of":
        members = [_maker(member, settings, {}) for member in ("DDM", "HDDM", "LFR")]
        return lambda: AnyOf(*(new() for new in members))
    if name in _RIVER_CLASSES:
        return partial(FromRiver, river_classes()[_RIVER_CLASSES[name]](**parameters))
    if (template := load_river(name)) is not None:
        return partial(FromRiver, template)
    raise ValueError(
        f"there is no detector {name!r}. Choose from {', '.join((*PAPER, *CITED))} or a river detector such as ADWIN, "
        f"each with or without '{ADAPTIVE}' in front, or {FROZEN} or {DEFAULT}"
    )
