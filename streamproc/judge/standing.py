"""How a model stands now, from its judge's stored state alone. None of it bears on an event."""

import numpy as np

from streamproc.events import Comparison, Loss
from streamproc.judge.figures import BESIDE, rounded
from streamproc.judge.versions import Versions
from streamproc.signals.table import COUNT, SUM
from streamproc.state.judge import JudgeState

LATEST_RECORDS = 1000  # They know a share of errors to about a point.


def latest_measures(state: JudgeState) -> list[Loss]:
    """Its own loss first. `usual` is the baseline, or for a measure that has none, the mean of the kept past."""
    past, measure = state.past, state.reference.measure
    own = (measure.name, "undamped_loss" if past.columns.get("undamped_loss") else "loss", 0, None)
    found, losses = [], past.columns.get("loss")
    if not losses or not measure.unit:
        return []
    blocks = 1 + int(np.searchsorted(np.cumsum(past.moments[::-1, COUNT, losses[0]]), LATEST_RECORDS))
    for name, signal, start, unit in (own, *BESIDE):
        for column in past.columns.get(signal, [])[:1]:
            moments, baseline = past.moments[:, :, column], past.baseline[:, column]
            sums = moments[-blocks:].sum(axis=0), baseline if baseline[COUNT] else moments.sum(axis=0)
            if sums[0][COUNT]:
                value, usual = (rounded(start + (unit or measure.unit) * each[SUM] / each[COUNT]) for each in sums)
                found.append(Loss(name=name, value=value, usual=usual))
    return found


def comparisons(state: JudgeState) -> list[Comparison]:
    """Of the versions that both still serve."""
    versions = Versions(state.versions)
    return [
        each
        for each in versions.comparisons(state.reference.measure.unit or 1)
        if all(versions.absence(name, state.blocks) is None for name in (each.version, each.against))
    ]
