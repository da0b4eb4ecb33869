"""Hands what one pool has learnt of a model to another."""

import copy
from collections.abc import Collection

from streamproc.judge.past import Past
from streamproc.state.baseline import BaselineFile, Learnt
from streamproc.state.envelope import NewerStateError, StateError, unpack
from streamproc.state.pool import ModelState, Rhythm
from streamproc.support.text import quoted

_NAMED = 4


class BaselineError(StateError):
    """A baseline is damaged, or is for other models."""


def read_baseline(text: str | None) -> dict[str, Learnt]:
    try:
        return unpack(BaselineFile, "", text.encode()).models if text else {}
    except NewerStateError:
        raise BaselineError("--baseline: the file is from a newer release: upgrade streamproc") from None
    except StateError:
        raise BaselineError("--baseline: the file is damaged: make it again with `replay --save-baseline`") from None


def learnt_of(state: ModelState) -> Learnt | None:
    """None for a model of which little is known. Open incidents are left out, so a fault that lasts pages again."""
    if state.judge.reference.mimic is None:
        return None
    judge = copy.deepcopy(state.judge)
    for incident in judge.incidents:
        Past(judge.past).forget(incident.claimed, incident.blocks, 0)
    judge.past.spent[:] = 0
    records, labels = (
        Rhythm(watched=each.watched, gaps=each.gaps) for each in (state.silence.records, state.silence.labels)
    )
    names = state.intake.features, state.intake.segment_by
    classes = state.stream.classes[: judge.classes]
    return Learnt(classes, judge.label_counts, *names, judge.reference, judge.past, (records, labels))


def mismatch(model: str, learnt: Learnt, features: Collection[str], *, is_regression: bool) -> str | None:
    """Why it is not for these records. A few features that are missing or new may be the very fault to page for."""
    if learnt.reference.measure.is_regression != is_regression:
        task = "a classifier" if is_regression else "a regression"
        return f"--baseline has {quoted(model)} as {task}, and these records are not of one"
    if 2 * len({*features} & {*learnt.features}) > max(len(features), len(learnt.features)) or not (
        features or learnt.features
    ):
        return None
    had, has = (
        ", ".join(map(quoted, names[:_NAMED])) + ", ..." * (len(names) > _NAMED) or "none"
        for names in (
            sorted({*one} - {*other}) for one, other in ((learnt.features, features), (features, learnt.features))
        )
    )
    return f"--baseline is for other features of {quoted(model)}. Only it has: {had}. Only the records have: {has}"


def start_from(learnt: Learnt, state: ModelState) -> None:
    """`state` is new."""
    learnt, judge = copy.deepcopy(learnt), state.judge
    judge.reference, judge.past, judge.label_counts = learnt.reference, learnt.past, learnt.label_counts
    judge.classes, state.intake.features, state.intake.segment_by = (
        len(learnt.classes),
        learnt.features,
        learnt.segment_by,
    )
    state.silence.records, state.silence.labels = learnt.rhythms
