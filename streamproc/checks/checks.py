"""All the checks of one model."""

from streamproc.checks.estimate import Estimator
from streamproc.checks.health import Health
from streamproc.checks.seen import Check
from streamproc.checks.segments import SegmentCheck
from streamproc.settings import Settings
from streamproc.state.checks import ChecksState


def checks_of(settings: Settings, topic: str, model: str, state: ChecksState) -> list[Check]:
    checks: list[Check] = []
    checks.append(Estimator(settings, topic, model, state.estimate))
    if settings.shuffle == "strata" and not settings.window:
        checks.append(SegmentCheck(settings, topic, model, state.segments))
    checks.append(Health(settings, state.health))
    return checks
