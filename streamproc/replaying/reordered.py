"""What a replay owes a file that may be out of order: events that name its rows, and none that must be taken back."""

import re
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from streamproc.events import (
    DeadLetter,
    Estimate,
    Incident,
    ModelPublished,
    Outcome,
    Part,
    Published,
    Summary,
    Suspected,
    decode_event,
    event_id,
)
from streamproc.files.ordering import LateDisorder

P = TypeVar("P", bound=Part)

_TEXTS = ("reason", "evidence", "no_model_reason", "part_of", "next_step")
_IN_WORDS = re.compile(r"(?<=\bat offset )\d+|(?<=\bsample of offsets )\d+ to \d+")
_HELD_IN_MEMORY = 1 << 20


def with_rows(event: Published, row_at: Callable[[int], int], places: dict[int, int]) -> Published:
    """The pipeline counts places in the sorted order. Ids and versions are names, and stay as they are.

    `places` learns the way back for the rows of an alarm, an incident or an estimate, which a chart needs.
    """
    if isinstance(event, Suspected | Outcome | Incident | Estimate):
        places.update((row_at(place), place) for name, place in event if name.endswith("offset"))
    if isinstance(event, DeadLetter):
        row = row_at(event.offset)
        identity = event_id(event.topic, event.partition, "dead_letter", row)
        return event.model_copy(update={"offset": row, "id": identity})
    if isinstance(event, ModelPublished) and event.position is None:  # It tells which of two models is the later.
        event = event.model_copy(update={"position": event.trained_to_offset})
    return _renumbered(event, row_at)


def _renumbered(part: P, row_at: Callable[[int], int]) -> P:
    def in_words(match: re.Match[str]) -> str:
        return " to ".join(str(row_at(int(place))) for place in match[0].split(" to "))

    changes: dict[str, Any] = {}
    for name, value in part:
        if isinstance(value, Part):
            changes[name] = _renumbered(value, row_at)
        elif isinstance(value, int) and (name.endswith("offset") or name == "continues"):
            changes[name] = row_at(value)
        elif isinstance(value, str) and name in _TEXTS:
            changes[name] = _IN_WORDS.sub(in_words, value)
    return part.model_copy(update=changes)


def held_back(events: Iterator[Published]) -> Iterator[Published]:
    """Until the last has come, or an error or an interrupt. Late disorder voids them."""
    with tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY) as held:
        failure: BaseException | None = None
        try:
            for event in events:
                held.write(event.to_json() + b"\n")
        except LateDisorder:
            raise
        except BaseException as error:
            failure = error
        held.seek(0)
        yield from (event for event in map(decode_event, held) if not isinstance(event, Summary))
        if failure:
            raise failure
