"""Each signal's past: its latest blocks, its pinned baseline, and its season."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.judge import rule, season
from streamproc.signals.table import COUNT, OF_RESIDUALS, SUM
from streamproc.state.judge import (
    KEPT_BLOCKS,
    LEVEL,
    NO_HOUR,
    SPREADS,
    VARIANCE,
    WEEK,
    WINDOWS,
    PastState,
)
from streamproc.support.compiled import Floats, Ints

PINNED = ("loss", "rare_loss", "expected_loss", "log_loss", "ranking", *OF_RESIDUALS, "undamped_loss", "errors")
"""These say whether the model is well, so they are held against the baseline too. The others follow the traffic."""
_BASELINE_RECORDS = 16_384  # They know a loss to a quarter of a point.
_BASELINE_LAG = 8  # Blocks wait so long before they join it, since a fault may have begun in them.
_NO_CLAIMS = np.zeros(0, np.int64)
_FADING = 0.5 ** (1 / (2 * KEPT_BLOCKS))  # For each block, of the spreads that are remembered.


class Past:
    def __init__(self, state: PastState) -> None:
        self.state, self._room, self._end = state, np.zeros(0, np.float32), 0
        self.copies = 1.0
        """The records that together are worth one independent one."""
        self._subjects: dict[str, int] = {}
        self._places = np.zeros(0, int)
        self.versions: Sequence[int] = ()
        """The segments that are versions of the model."""
        self._take_up()

    @property
    def width(self) -> int:
        return int(self.state.moments.shape[-1])

    def columns(self, *signals: str) -> list[int]:
        return [column for signal in signals for column in self.state.columns.get(signal, ())]

    def make_room(self, subjects: Mapping[str, int]) -> None:
        state, width = self.state, self.width
        for signal, count in subjects.items():
            own = state.columns.setdefault(signal, [])
            new = range(width, width := width + max(count - len(own), 0))
            own += new
            state.season.columns += new if signal != "segment_loss" else ()
        if width > self.width:
            state.moments, state.memory, state.baseline, state.spent = (
                widened(each, width) for each in (state.moments, state.memory, state.baseline, state.spent)
            )
            self._take_up()

    def add(self, measured: Mapping[str, Floats], hour: int | None, claims: Ints) -> None:
        """`hour` counts from 1970."""
        state = self.state
        if (subjects := {signal: each.shape[1] for signal, each in measured.items()}) != self._subjects:
            self.make_room(subjects)
            places = [column for name, count in subjects.items() for column in state.columns[name][:count]]
            self._subjects, self._places = subjects, np.array(places, int)
        block = np.zeros((3, self.width), np.float32)
        block[:, self._places] = np.rint(np.concatenate(list(measured.values()), axis=1) * rule.GRAIN) / rule.GRAIN
        self._append(block)
        state.hours = np.append(state.hours[1 - KEPT_BLOCKS :], NO_HOUR if hour is None else hour % WEEK)
        np.maximum(state.spent - 1, 0, out=state.spent)
        state.memory[SPREADS:] *= _FADING
        if hour is not None:
            season.note(state.season, hour, block[:, self._seasonal])
        for column in self.pinned:
            is_growing = state.baseline[COUNT, column] < _BASELINE_RECORDS
            if is_growing and len(state.moments) > _BASELINE_LAG and not (column < len(claims) and claims[column]):
                count, total, squares = state.moments[-1 - _BASELINE_LAG, :, column].tolist()
                seasonal = count * float(self._offsets[state.hours[-1 - _BASELINE_LAG], column])
                state.baseline[:, column] += count, total - seasonal, squares

    def learn_season(self, hour: int, *, rebase: bool = True) -> None:
        state, own = self.state, self.state.season.columns
        if not season.is_due(state.season, hour):
            return
        had_none = rebase and not len(state.season.offsets)
        day = season.learn(state.season, hour, self.usual(0, columns=own)[VARIANCE])
        self._take_up()
        if day is None or not had_none:
            return
        for column in self.pinned:
            if self._offsets[:, column].any() and (count := day[COUNT, own.index(column)]):
                # It was a part of one day, and maybe the best part.
                state.baseline[SUM, column] = state.baseline[COUNT, column] * day[SUM, own.index(column)] / count
                state.memory[LEVEL, column] = day[SUM, own.index(column)] / count

    def latest(self, blocks: int, columns: Sequence[int] | Ints | slice = slice(None)) -> Floats:
        """Their moments, less the season's part of the sums."""
        moments = self.state.moments[-blocks:, :, columns].astype(float)
        if self._has_season:
            moments[:, SUM] -= moments[:, COUNT] * self._offsets[:, columns][self.state.hours[-blocks:]]
        return moments

    def seasonal(self, blocks: int, columns: Sequence[int] | Ints | slice) -> Floats:
        """The season's part of each block's sums."""
        return np.asarray(
            self.state.moments[-blocks:, COUNT, columns] * self._offsets[:, columns][self.state.hours[-blocks:]]
        )

    def for_the_rule(self, claims: Ints) -> rule.Columns:
        state = self.state
        baselines = np.full((2, self.width), np.inf)
        for column in self.pinned:
            count, total, _ = state.baseline[:, column].tolist()
            if count >= _BASELINE_RECORDS or count >= max(state.moments[:, COUNT, column].sum() / 2, 1):
                baselines[:, column] = total / count, count
        return rule.Columns(
            state.moments,
            state.hours,
            self._offsets,
            self._edges,
            widened(claims, self.width),
            state.spent,
            state.memory,
            self._floors,
            baselines,
            self._keeps_age,
        )

    def usual(self, but: int, claims: Ints = _NO_CLAIMS, columns: Sequence[int] | None = None) -> Floats:
        """Before the latest `but` blocks."""
        wanted = np.arange(self.width) if columns is None else np.array(columns, int)
        return rule.usual_before(self.for_the_rule(claims), wanted, but)

    def remember(self, columns: Sequence[int], usual: Floats) -> None:
        self.state.memory[:, columns] = widened(usual, self.width)[:, columns]

    def forget(self, columns: Sequence[int], blocks: int, but: int) -> None:
        """The latest `blocks` were an incident's, all but the last few."""
        self.state.spent[columns] = WINDOWS[-1] - but
        self.state.moments[-blocks : len(self.state.moments) - but, :, columns] = 0

    def temper(self, columns: Sequence[int], blocks: int, but: int, usual: Floats) -> None:
        """The same for a spell that came and went by itself. It stays, cut down to what the rule would have let pass.

        Without it, a restless stream would learn only from its good days. One far beyond that is forgotten.
        """
        self.state.spent[columns] = WINDOWS[-1] - but
        rule.temper(
            self.state.moments[-blocks : len(self.state.moments) - but], np.array(columns), widened(usual, self.width)
        )

    def accept(self, columns: Sequence[int], blocks: int) -> None:
        """Their level in the latest blocks becomes the baseline. With no blocks, they start afresh."""
        state = self.state
        state.moments[: max(len(state.moments) - blocks, 0), :, columns] = state.memory[:, columns] = 0
        state.baseline[:, columns] = self.latest(KEPT_BLOCKS, columns).sum(axis=0)

    def _append(self, block: Floats) -> None:
        """The moments are a view that slides along a larger array, so they are seldom copied."""
        held = self.state.moments[1 - KEPT_BLOCKS :]
        if held.base is not self._room or self._end == len(self._room):
            self._room, self._end = np.empty((len(held) + WINDOWS[-1], *block.shape), np.float32), len(held)
            self._room[: self._end] = held
        self._room[self._end], self._end = block, self._end + 1
        self.state.moments = self._room[self._end - len(held) - 1 : self._end]

    def _take_up(self) -> None:
        known = self.state.season.offsets
        self.pinned, self._has_season = self.columns(*PINNED), bool(known.any())
        self._keeps_age = np.isin(np.arange(self.width), self.columns(*OF_RESIDUALS))
        self._seasonal = np.array(self.state.season.columns, int)
        self._offsets = np.zeros((WEEK + 1, self.width), np.float32)
        self._edges, self._floors = np.zeros_like(self._offsets), np.full(self.width, -np.inf)
        if self._has_season:
            self._offsets[:WEEK, self.state.season.columns[: known.shape[1]]] = known
            self._floors[self._seasonal[: known.shape[1]]] = np.where(
                known.any(axis=0), self.state.season.levels, -np.inf
            )
            week = self._offsets[:WEEK]
            self._edges[:WEEK] = np.maximum(np.roll(week, 1, axis=0), np.roll(week, -1, axis=0)).clip(week) - week


def widened(array: NDArray[Any], width: int) -> NDArray[Any]:
    """With zeros for the columns that have come since."""
    more = width - array.shape[-1]
    return np.concatenate([array, np.zeros((*array.shape[:-1], more), array.dtype)], axis=-1) if more else array
