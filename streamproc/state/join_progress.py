"""How far the joiner has come, as its changelog and its local store each record it."""

import secrets
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from streamproc.state.envelope import Migrations, only_adds_defaults
from streamproc.state.join_plan import Share


@dataclass
class JoinState:
    latest_time: int = 0
    waiting: dict[Literal["predictions", "labels"], int] = field(
        default_factory=lambda: {"predictions": 0, "labels": 0}
    )


@dataclass
class Progress:
    """The last message of every transaction."""

    MIGRATIONS: ClassVar[Migrations] = (only_adds_defaults,)

    history: str = field(default_factory=lambda: secrets.token_hex(8))
    """Tells this changelog from an earlier one of the same name."""
    steps: int = 0
    positions: dict[str, dict[int, int]] = field(default_factory=dict)
    join: JoinState = field(default_factory=JoinState)
    topic_ids: dict[str, str] = field(default_factory=dict)
    """Kafka's id of each topic that `positions` are in."""


@dataclass
class Mark:
    """Where the changelog ended when the local store was last written. A step of Progress needs one here too."""

    MIGRATIONS: ClassVar[Migrations] = (only_adds_defaults, only_adds_defaults)

    progress: Progress
    offset: int
    written_at: float
    share: Share | None = None
    """The ids that the store has. None stands for all."""
