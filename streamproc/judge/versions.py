"""Compares the versions of a model that serve at the same time.

Records are like each other if they share a block, and the chance that their features give them of going to the one
version. So a version that gets the harder traffic is no worse for it, and one that shares none is undecided.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from streamproc.detection.difference import Sums, interval_of, sums_of
from streamproc.events import Comparison
from streamproc.learning.trees import grown_trees, outputs_of
from streamproc.signals.outcomes import Outcomes
from streamproc.signals.profile import examine, profile_of
from streamproc.state.cells import stacked, version_code
from streamproc.state.reference import FIRST_NAMED_FIELD, VERSION, Drawn
from streamproc.state.versions import (
    BLOCK_NUMBER,
    CODE,
    ERROR,
    LOSS,
    UNDAMPED_LOSS,
    WEIGHT,
    Pairing,
    Serving,
    VersionsState,
)
from streamproc.support.compiled import Floats, Ints, Mask

_MOST_VERSIONS = 8  # As in Layer I.
# Judgements. Each round is a fit, so it waits for so many records of a version, and for that share of those before.
_FEWEST_IN_A_ROUND, _GROWTH = 40, 0.05
_MOST_ROWS, _MOST_CELLS = 3000, 40_000
_TREES = 6
_EVEN = 0.4  # The least share of a peer.
_GONE = 10  # A version has gone when so many of its records have failed to come. Chance gives that once in 20,000.

Verdict = Literal["better", "worse", "undecided"]


class Versions:
    def __init__(self, state: VersionsState) -> None:
        self.state = state

    def add(self, rows: Drawn, outcomes: Outcomes, block: int, texts: Sequence[str], copies: float) -> None:
        """A block's drawn records. `texts` hold the names of their versions."""
        state, codes = self.state, rows.fields[:, VERSION] if len(rows) else np.zeros(0)
        self._note_serving(codes[rows.is_new], block, texts)
        is_known = ~np.isnan(outcomes.losses) & np.isin(codes, [each.code for each in state.serving])
        if not state.serving[1:] or not is_known.any() or not np.ptp(codes[is_known]):
            if state.fresh and block - state.facts[-1, BLOCK_NUMBER] > _GONE * max(each.gap for each in state.serving):
                self._compare(copies)
                state.facts, state.cells = state.facts[:0], state.cells[:0]
            return
        weights = np.ones(len(rows)) if outcomes.weights is None else outcomes.weights
        undamped = outcomes.scaled(outcomes.in_own_unit)
        facts = np.column_stack([codes, np.full(len(rows), block), outcomes.losses, undamped, outcomes.errors, weights])
        cells = np.hstack([rows.features, rows.fields[:, FIRST_NAMED_FIELD:]])[is_known]
        state.facts, state.cells = np.vstack([state.facts, facts[is_known]]), stacked(state.cells, cells)
        state.fresh += len(cells)
        most = min(_MOST_ROWS, _MOST_CELLS // max(cells.shape[1], 1))
        counts = np.sort(np.unique(state.facts[-state.fresh :, CODE], return_counts=True)[1])
        compared = min((min(side[0] for side in each.sides) for each in state.pairings[-1:]), default=0)
        if counts[-2] >= max(_FEWEST_IN_A_ROUND, _GROWTH * compared) or state.fresh >= most:
            self._compare(copies)
        state.facts, state.cells = state.facts[-most:], state.cells[-most:]

    def worse(self, least: float) -> Iterator[Pairing]:
        """Each with the version that has been shown to be worse, by an estimate of `least` or more, as its first."""
        for stored in self.state.pairings:
            for pairing in (stored, turned(stored)) if stored.are_peers else (stored,):
                if pairing.version is not None and verdict_of(pairing) == "worse" and interval(pairing)[0] >= least:
                    yield pairing

    def latest(self, pairing: Pairing) -> Pairing:
        """The same two versions in the same order, as they stand now."""
        for stored in self.state.pairings:
            if {stored.version, stored.against} == {pairing.version, pairing.against}:
                return stored if stored.version == pairing.version else turned(stored)
        return pairing

    def named(self, version: str | None) -> Serving | None:
        return next((each for each in self.state.serving if each.name == version), None)

    def absence(self, version: str | None, block: int) -> int | None:
        """The blocks since it served, if it has gone."""
        serving = self.named(version)
        absent = block - serving.last_block if serving else _GONE
        return absent if not serving or absent >= _GONE * serving.gap else None

    def comparisons(self, unit: float) -> list[Comparison]:
        return [comparison_of(pairing, unit) for pairing in self.state.pairings]

    def _note_serving(self, codes: Floats, block: int, texts: Sequence[str]) -> None:
        state = self.state
        for code, count in zip(*(each.tolist() for each in np.unique(codes, return_counts=True)), strict=True):
            if (serving := next((each for each in state.serving if each.code == code), None)) is None:
                name = next((text for text in texts if code and version_code(text) == code), None)
                state.serving.append(serving := Serving(name, code, block, block))
            # A mean that follows the latest ten or so of its blocks.
            serving.gap += (min(max((block - serving.last_block) / count, 1), _GONE * serving.gap) - serving.gap) / 10
            serving.last_block, serving.share = block, count / len(codes)
        if len(state.serving) > _MOST_VERSIONS:
            state.serving = sorted(state.serving, key=lambda each: (-each.last_block, each.first_block))[
                :_MOST_VERSIONS
            ]
            names = {each.name for each in state.serving}
            state.pairings = [each for each in state.pairings if {each.version, each.against} <= names]

    def _compare(self, copies: float) -> None:
        """Each version with the one that has most of the traffic."""
        state = self.state
        codes, is_fresh = state.facts[:, CODE], np.arange(len(state.facts)) >= len(state.facts) - state.fresh
        counts = {each.name: int(np.count_nonzero(codes[is_fresh] == each.code)) for each in state.serving}
        present, state.fresh = (
            sorted((each for each in state.serving if counts[each.name]), key=lambda each: -counts[each.name]),
            0,
        )
        for other in present[1:]:
            pairing = self._pairing(
                other, present[0], counts[other.name] / (counts[other.name] + counts[present[0].name])
            )
            is_used = (codes == other.code) | (codes == present[0].code)
            facts, fresh = state.facts[is_used], is_fresh[is_used]
            is_first = facts[:, CODE] == (other if other.name == pairing.version else present[0]).code
            strata = _strata(state.cells[is_used], is_first, facts[:, BLOCK_NUMBER])
            _add(pairing, is_first[fresh], facts[fresh], strata[fresh], copies)

    def _pairing(self, smaller: Serving, larger: Serving, share: float) -> Pairing:
        pairings = self.state.pairings
        for pairing in pairings:
            if {pairing.version, pairing.against} == {smaller.name, larger.name}:
                return pairing
        later, earlier = (larger, smaller) if larger.first_block > smaller.first_block else (smaller, larger)
        pairings.append(Pairing(later.name, earlier.name, later.first_block == earlier.first_block and share >= _EVEN))
        return pairings[-1]


def interval(pairing: Pairing) -> tuple[float, float, float]:
    return interval_of(Sums(pairing.information, pairing.excess, pairing.variance, pairing.effective_records))


def verdict_of(pairing: Pairing) -> Verdict:
    if pairing.effective_records < _FEWEST_IN_A_ROUND / 2:  # Too few for the variance to be known.
        return "undecided"
    _, low, high = interval(pairing)
    return "worse" if low > 0 else "better" if high < 0 else "undecided"


def comparison_of(pairing: Pairing, unit: float) -> Comparison:
    ends = [float(f"{unit * each:.4g}") for each in interval(pairing)] if pairing.information else [None] * 3
    return Comparison(
        version=pairing.version,
        against=pairing.against,
        verdict=verdict_of(pairing),
        records=round(pairing.sides[0][0]),
        difference=ends[0],
        low=ends[1],
        high=ends[2],
    )


def turned(pairing: Pairing) -> Pairing:
    sums = pairing.information, -pairing.excess, pairing.variance, pairing.effective_records
    return Pairing(pairing.against, pairing.version, pairing.are_peers, *sums, pairing.sides[::-1])


def _strata(cells: Floats, is_first: Mask, blocks: Floats) -> Ints:
    """The trees see no loss, so the comparison holds however they fit."""
    levels = examine(profile_of(cells, is_first.astype(float)), cells).levels
    if not levels.size:
        return blocks.astype(int)
    share = float(is_first.mean())
    chances = outputs_of(grown_trees(levels, is_first.astype(float), _TREES), levels)
    chances = chances.clip(share / 3, 1 - (1 - share) / 3)
    steps = np.rint(np.log(chances / (1 - chances) * (1 - share) / share)).astype(int)
    return np.asarray(blocks.astype(int) * (np.ptp(steps) + 1) + steps - steps.min())


def _add(pairing: Pairing, is_first: Mask, facts: Floats, strata: Ints, copies: float) -> None:
    sums = sums_of(is_first, facts[:, LOSS], facts[:, WEIGHT], strata)
    pairing.information += sums.information
    pairing.excess += sums.excess
    pairing.variance += sums.variance * copies
    pairing.effective_records += sums.effective_records / copies
    for side, own in zip(pairing.sides, (facts[is_first], facts[~is_first]), strict=True):
        weights = own[:, WEIGHT]
        side[:] = np.add(side, [len(own), weights.sum(), *weights @ own[:, [UNDAMPED_LOSS, ERROR]]]).tolist()
