"""What an episode outside the usual range has cost so far."""

from typing import Any, Literal, cast

from streamproc.events import Level
from streamproc.incident_text import OpenLevels
from streamproc.state.gauge import ALL, Episode, GaugeState
from streamproc.state.pool import ModelState

_REPORTED_RATES = 4


def level_of(state: GaugeState, episode: Episode, ended: Literal["recovered", "accepted"] | None = None) -> Level:
    errors, trials, expected, _ = episode.tally[ALL].tolist()
    pairs = zip(state.rates.reshape(-1, 2).tolist(), episode.rates.reshape(-1, 2).tolist(), strict=False)
    rates = [
        (rate, round(min(old[0] / old[1], 1), 4), round(new[0] / new[1], 4))
        for rate, (old, new) in enumerate(pairs)
        if old[1] and new[1] and new[0] / new[1] < old[0] / old[1]
    ]
    return Level(
        episode=episode.first,
        records=int(trials),
        harmful=episode.harmful,
        size=round(episode.size, 4),
        accuracy=round(1 - errors / trials, 4),
        usual_accuracy=round(max(1 - expected / trials, 0), 4),
        extra_errors=round(errors - expected),
        rates=sorted(rates, key=lambda rate: rate[2] - rate[1])[:_REPORTED_RATES],
        wait=cast(Any, episode.wait),
        ended=ended,
    )


def open_levels(model: str, state: ModelState) -> OpenLevels:
    whole = next(iter(state.next_offsets), None) if state.home is None else None
    gauges: list[tuple[int | None, GaugeState]] = [(whole, state.gauge), *state.own_gauges.items()]
    return {(model, owner): level_of(gauge, gauge.episode) for owner, gauge in gauges if gauge.episode}
