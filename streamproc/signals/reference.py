"""What recent sound traffic says of a record: its features' range, its likely output, and its likely loss."""

import numpy as np

from streamproc.detection.dependence import measure_repeats, measure_runs
from streamproc.signals import promise
from streamproc.signals.mimic import mimic_of, outputs_to_repeat, repeated_outputs
from streamproc.signals.outcomes import Classes, Outcomes
from streamproc.signals.profile import examine, profile_of
from streamproc.signals.segments import Segments, new_segments
from streamproc.state.cells import TEXT
from streamproc.state.digest import UNLABELLED
from streamproc.state.reference import VERSION, Drawn, Mimic, Promise, ReferenceState
from streamproc.support.compiled import Floats, Ints

FEWEST_ROWS = 400
"""Of a first fit. Each later one waits for new rows in proportion to those held."""
# Judgements. More rows make a mimic a little better and the state larger, and the cells bound a wide model's.
_MOST_ROWS, _MOST_CELLS = 4000, 120_000
_LATEST_SHARE = 0.1  # Not learnt from yet, since a fault may have begun in them.


class Reference:
    def __init__(self, state: ReferenceState) -> None:
        self.state, self.classes = state, Classes()
        self.take_up()

    def outcomes(self, rows: Drawn) -> Outcomes:
        return Outcomes(self.state.measure, rows, self.classes)

    def is_due(self, one_in: int) -> bool:
        """Traffic so fast that its sample is thin moves little from row to row, and waits longer."""
        return self.state.fresh >= max(FEWEST_ROWS, 0.6 * len(self.state.rows) * max(one_in / 8, 1))

    @property
    def copies(self) -> float:
        """How many records in a row say no more than one."""
        rows = self.state.rows
        if self.state.measure.is_regression:
            losses = self.outcomes(rows).losses
            return measure_runs(losses[~np.isnan(losses)])
        labels, predictions = rows.labels[-FEWEST_ROWS:], rows.predictions[-FEWEST_ROWS:]
        return measure_repeats(labels[labels != UNLABELLED], predictions[labels != UNLABELLED]).inflation

    def keep(self, rows: Drawn) -> None:
        state = self.state
        state.rows = state.rows + rows
        state.rows = state.rows[-min(_MOST_ROWS, _MOST_CELLS // max(state.rows.features.shape[1], 1)) :]
        state.fresh += len(rows)

    def drop_latest(self, count: int) -> None:
        """They were not sound after all."""
        state = self.state
        was_learnt = count > state.fresh
        state.rows, state.fresh = state.rows[: max(len(state.rows) - count, 0)], max(state.fresh - count, 0)
        if was_learnt and len(state.rows) >= FEWEST_ROWS:
            self.learn()

    def start_afresh(self) -> None:
        state = self.state
        state.rows, state.fresh, state.mimic, state.promise = Drawn(), 0, None, Promise()
        state.profile = profile_of(np.zeros((0, 0), np.float32), np.zeros(0))
        self.take_up()

    def learn(self) -> bool:
        """Whether it has turned to another version of the model."""
        state = self.state
        waiting = min(int(_LATEST_SHARE * len(state.rows)), state.fresh)
        rows, fresh = state.rows[: len(state.rows) - waiting], state.fresh - waiting
        versions, counts = np.unique(rows.fields[-FEWEST_ROWS:, VERSION], return_counts=True)
        version = float(versions[np.argmax(counts)])
        if state.mimic and state.mimic.version in versions[4 * counts >= counts.sum()]:
            version = state.mimic.version  # Versions that share the traffic must not take turns.
        has_turned = state.mimic is not None and state.mimic.version != version
        is_own = rows.fields[:, VERSION] == version
        has_scores = 2 * np.isnan(rows.scores).sum() < len(rows)
        outputs = np.nan_to_num(rows.scores) if has_scores else rows.predictions
        state.profile = profile_of(rows.features, outputs.astype(float))
        state.mimic = mimic_of(rows[is_own], state.profile, version)
        if has_turned:
            state.promise = Promise()
        taught = rows[is_own & (np.arange(len(rows)) >= len(rows) - fresh)]
        sureness = self.sureness(taught, examine(state.profile, taught.features).levels)
        outcomes = self.outcomes(taught)
        promise.teach(state.promise, taught.predictions, sureness, outcomes.losses, outcomes.weights)
        state.segments, state.fresh = state.segments + new_segments(rows, state.segments), waiting
        self.take_up()
        return has_turned

    def sureness(self, rows: Drawn, levels: Ints) -> Floats:
        """The score. Where the log has none, how well the mimic foresees the prediction stands in."""
        mimic, measure = self.state.mimic or Mimic(), self.state.measure
        if measure.is_regression:  # As a probability whose log odds are the prediction in standard deviations.
            return np.asarray(0.5 + 0.5 * np.tanh((rows.scores - measure.centre) / measure.spread / 2))
        if len(mimic.spans) or not mimic.trees:
            return rows.scores
        misses = np.abs(outputs_to_repeat(mimic, rows) - repeated_outputs(mimic, levels))
        return np.asarray(1 - misses.max(axis=1).clip(0.03, 0.7))

    def take_up(self) -> None:
        """After a change of its state."""
        self.promised, self.segments = promise.table_of(self.state.promise), Segments(self.state.segments)
        segments = enumerate(self.state.segments)
        self.versions = [place for place, each in segments if not each.is_feature and each.column == VERSION]
        self.unnamed = [each for each in self.state.segments if each.value is None and each.low >= TEXT]
