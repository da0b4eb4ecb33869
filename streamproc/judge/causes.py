"""The cause follows from which signals have risen. The first row of `_CAUSES` that applies gives it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamproc.events import Cause
from streamproc.judge.rises import Shift
from streamproc.state.reference import Mimic

SYMPTOMS = ("missing", "out_of_range", "piled_up", "stuck", "unseen")
# Standard errors. Something is known to be wrong by now, so the bar is lower than the rule's, and higher for a signal
# with many subjects.
CLEAR, CLEAR_AMONG_MANY = 3.0, 4.0
_LEANS_ON = 0.12  # From the drills: a feature with less of a faithful mimic's weight seldom cost two points.
_FAITHFUL = 0.3
_HARDLY_ANY, _NEARLY_ALL = 0.02, 0.95
_MOVED = 0.08  # Of a feature's mean place among its usual cells, from 0 to 1.
_LONG_RUN = 16.0  # Chance gives it once in ten million.
_NO_LABELS = "there are none yet"
_PATIENCE = 8  # The most blocks for which a cause may wait.


class Finding(NamedTuple):
    cause: Cause
    signals: Sequence[tuple[str, int]] = ()
    """With their subjects: those that show it, the clearest first."""
    features: Sequence[int] = ()
    urgency: str = ""
    """Why it is worth a page before labels have shown any harm, if it is."""
    names: Sequence[str] = ()
    """What is to blame, where that is no feature."""
    unchecked: int | None = None
    """A leading feature whose wrong join nothing could show."""


def cause_of(shift: Shift, mimic: Mimic, *, is_harmful: bool) -> Finding:
    case = _Case(shift, mimic, is_harmful)
    return next((finding for row in _CAUSES if (finding := row(case))), Finding("unknown"))


class _Case:
    def __init__(self, shift: Shift, mimic: Mimic, is_harmful: bool) -> None:
        self.shift, self.mimic, self.is_harmful = shift, mimic, is_harmful
        self.has_labels = shift.column("loss") is not None
        self.is_mimicked = mimic.fidelity >= _FAITHFUL

    def risen(self, *signals: str, score: float = CLEAR) -> list[tuple[str, int]]:
        return [(signal, subject) for signal in signals for subject in self.shift.risen(signal, score)]

    def weight(self, feature: int) -> float:
        """With no faithful mimic, any feature may be one that the model leans on."""
        if not self.is_mimicked:
            return 1.0
        return float(self.mimic.weights[feature]) if feature < len(self.mimic.weights) else 0.0

    def moved(self) -> list[int]:
        shift, places = self.shift, self.shift.columns_of("position")
        is_moved = (np.abs(shift.sizes[places]) >= _MOVED) & (np.abs(shift.chance_scores[places]) >= CLEAR_AMONG_MANY)
        return sorted(np.flatnonzero(is_moved).tolist(), key=lambda feature: -abs(shift.scores[places[feature]]))

    def is_beyond_doubt(self, signal: str, feature: int) -> bool:
        """Other traffic could give a code one value, bring new values, or have more of a gap that some always had."""
        column = self.shift.columns_of(signal)[feature]
        if signal in ("stuck", "unseen"):
            return False
        if signal == "piled_up":
            return bool(self.shift.means[column] > 0.5)
        return bool(self.shift.levels[column] < 3 * _HARDLY_ANY or self.shift.means[column] > _NEARLY_ALL)

    @property
    def is_harder(self) -> bool:
        """Whether the scores foretold most of the loss."""
        return self.shift.size("expected_loss") > max(self.shift.size("excess_loss"), 0)


def _no_answers(case: _Case) -> Finding | None:
    risen = case.risen("unanswered")
    return Finding("data_fault", risen, urgency="these records get no answer", names=["prediction"]) if risen else None


def _lost_labels(case: _Case) -> Finding | None:
    if (surprise := case.shift.surprise_of_run("labels_alike")) >= _LONG_RUN:
        return Finding("data_fault", [("labels_alike", 0)], urgency="such labels cannot show one", names=["label"])
    return Finding("unknown") if surprise >= _LONG_RUN / 4 else None


def _broken_features(case: _Case) -> Finding | None:
    symptoms = case.risen(*SYMPTOMS, score=CLEAR_AMONG_MANY)
    # A broken feed moves its own features alone. Other traffic moves others with them.
    is_alone = not set(case.moved()) - {feature for _, feature in symptoms}
    symptoms = [
        (signal, feature)
        for signal, feature in symptoms
        if is_alone or case.is_beyond_doubt(signal, feature) or (case.is_harmful and case.weight(feature) >= _LEANS_ON)
    ]
    if not symptoms:
        return None
    symptoms.sort(key=lambda each: -case.weight(each[1]))
    sure = [feature for signal, feature in symptoms if is_alone or case.is_beyond_doubt(signal, feature)]
    features = list(dict.fromkeys(feature for _, feature in symptoms))
    if case.is_harmful and case.weight(features[0]) < _LEANS_ON / 2 and not case.risen("mimic_error"):
        return None
    is_urgent = sum(map(case.weight, set(sure))) >= _LEANS_ON
    why = "the model leans on what has broken" if case.is_mimicked else "the model may lean on what has broken"
    return Finding("data_fault", symptoms, features, why * is_urgent)


def _release(case: _Case) -> Finding | None:
    if case.shift.size("other_version") > _HARDLY_ANY and case.shift.score("other_version") >= CLEAR:
        return Finding("release", [("other_version", 0)])
    risen = case.risen("decision_rule", "mimic_error")
    return Finding("release", risen, urgency=_NO_LABELS * (not case.has_labels)) if risen else None


def _collapse(case: _Case) -> Finding | None:
    risen = case.risen("predictions_alike")
    return Finding("data_fault", risen, urgency="the model has stopped telling records apart") if risen and not case.moved() else None


def _wrong_join(case: _Case) -> Finding | None:
    risen = sorted(case.risen("out_of_step"), key=lambda each: -case.weight(each[1]))
    if risen:
        return Finding("data_fault", risen, [feature for _, feature in risen], _NO_LABELS * (not case.has_labels))
    shift = case.shift
    columns = [column for column in shift.columns_of("out_of_step") if shift.is_known[column]]
    # It would look like a new concept, so that must wait until a feature which is out of step has had time to show.
    is_open = any(shift.sizes[column] >= 0.7 * shift.least[column] for column in columns)
    return Finding("unknown") if is_open and shift.blocks < _PATIENCE else None


def _class_mix(case: _Case) -> Finding | None:
    """The classes come in new shares, the predictions follow, and each class is predicted as well as it was."""
    shift, columns = case.shift, case.shift.columns_of("misses")
    if not (case.has_labels and columns):
        return None
    for side in (columns[0::2], columns[1::2]):
        now, before = (each[side] / max(each[side].sum(), 1) for each in (shift.counts, shift.usual_counts))
        doubt = np.sqrt(before * (1 - before) / max(shift.counts[side].sum(), 1) + 1e-9)
        if (np.abs(now - before) / doubt).max() < CLEAR_AMONG_MANY:
            return None
    recalls = columns[0::2]
    within = (shift.sizes[recalls] * shift.counts[recalls]).sum() / shift.counts[recalls].sum()
    is_same = np.abs(shift.chance_scores[recalls]).max() < CLEAR and within < shift.size("loss") / 3
    return Finding("class_mix", [("loss", 0)]) if is_same else None


def _input_mix(case: _Case) -> Finding | None:
    if not (case.is_harder and case.shift.chance_score("expected_loss") >= CLEAR):
        return None
    is_urgent = not case.has_labels and bool(case.risen("expected_loss"))
    return Finding("input_mix", [("expected_loss", 0)], case.moved(), _NO_LABELS * is_urgent)


def _concept(case: _Case) -> Finding | None:
    if case.shift.chance_score("excess_loss") >= CLEAR or case.risen("segment_loss", score=CLEAR_AMONG_MANY):
        leading = int(np.argmax(case.mimic.weights)) if case.is_mimicked else None
        column = None if leading is None else case.shift.column("out_of_step", leading)
        is_checked = column is not None and -case.shift.levels[column] >= case.shift.least[column]
        return Finding("concept", [("excess_loss", 0)], unchecked=None if is_checked else leading)
    return None


_CAUSES: tuple[Callable[[_Case], Finding | None], ...] = (
    _no_answers,
    _lost_labels,
    _broken_features,
    _release,
    _collapse,
    _wrong_join,
    _class_mix,
    _input_mix,
    _concept,
)
