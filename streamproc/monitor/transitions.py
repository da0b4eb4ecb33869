"""A suspicion's states, and every way from one to another. `Schedule._move` makes no move that is not listed here."""

from enum import Enum, auto
from typing import Literal, NamedTuple

from streamproc.state.monitor import StreamState, Suspicion


class Phase(Enum):
    NEW = auto()
    WAITING = auto()  # For fresh records. Layer II has seen nothing of it.
    UNDER_TEST = auto()  # Layer II has had a look, and may have another.
    CLOSED = auto()  # Layer II has had its last look, and owes an outcome.


class Trigger(Enum):
    LAYER_ONE_FIRED = auto()
    WINDOW_FULL = auto()
    SHIFT_CLEARER = auto()  # Fresh records reach the next look's score.
    ENDS_CONFIRMED = auto()  # The wait is over, and fresh records show the shift.
    ENDS_UNCONFIRMED = auto()  # The wait is over, and they do not.
    CONTINUES_LAST_CHANGE = auto()
    OVERTAKEN = auto()  # A later suspicion is confirmed, or too many are open.
    SOURCE_ENDED = auto()


class Transition(NamedTuple):
    to: Phase
    sends: Literal["look", "last_look"] | None = None
    """The stage of the candidate that goes to Layer II."""
    restores_baselines: bool = False


TRANSITIONS = {
    # Both schedules.
    (Phase.NEW, Trigger.LAYER_ONE_FIRED): Transition(Phase.WAITING),
    (Phase.WAITING, Trigger.SOURCE_ENDED): Transition(Phase.CLOSED, "last_look"),
    (Phase.UNDER_TEST, Trigger.SOURCE_ENDED): Transition(Phase.CLOSED, "last_look"),
    # The fixed window. It finds a suspicion under test only if the settings changed while that was open.
    (Phase.WAITING, Trigger.WINDOW_FULL): Transition(Phase.CLOSED, "last_look"),
    (Phase.UNDER_TEST, Trigger.WINDOW_FULL): Transition(Phase.CLOSED, "last_look"),
    # Looks.
    (Phase.WAITING, Trigger.SHIFT_CLEARER): Transition(Phase.UNDER_TEST, "look"),
    (Phase.WAITING, Trigger.CONTINUES_LAST_CHANGE): Transition(Phase.CLOSED, "last_look"),
    (Phase.WAITING, Trigger.ENDS_CONFIRMED): Transition(Phase.CLOSED, "last_look"),
    (Phase.WAITING, Trigger.ENDS_UNCONFIRMED): Transition(Phase.CLOSED, "last_look", restores_baselines=True),
    (Phase.WAITING, Trigger.OVERTAKEN): Transition(Phase.CLOSED, "last_look"),
    (Phase.UNDER_TEST, Trigger.SHIFT_CLEARER): Transition(Phase.UNDER_TEST, "look"),
    (Phase.UNDER_TEST, Trigger.ENDS_CONFIRMED): Transition(Phase.CLOSED, "last_look"),
    (Phase.UNDER_TEST, Trigger.ENDS_UNCONFIRMED): Transition(Phase.CLOSED, "last_look", restores_baselines=True),
    (Phase.UNDER_TEST, Trigger.OVERTAKEN): Transition(Phase.CLOSED, "last_look"),
}


def phase_of(state: StreamState, suspicion: Suspicion) -> Phase:
    """It follows from what is stored. A closed suspicion is forgotten, so none is asked about."""
    if not any(each is suspicion for each in state.open):
        return Phase.NEW
    return Phase.UNDER_TEST if suspicion.looks else Phase.WAITING
