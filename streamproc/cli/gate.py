"""The exit status of `replay --fail-on-drift`."""

import typer

from streamproc.cli.commands import CommandError
from streamproc.cli.terminal import note
from streamproc.events import Published, is_confirmed

DRIFT_STATUS = 3


class DriftGate:
    """Fails on the changes that a webhook would be told of."""

    def __init__(self) -> None:
        self._changes = 0

    def observe(self, event: Published) -> None:
        self._changes += is_confirmed(event)

    def enforce(self, records: int) -> None:
        if not records:
            raise CommandError("--fail-on-drift had no usable record to check")
        if self._changes:
            note(f"Confirmed changes: {self._changes:,}. The exit status is {DRIFT_STATUS} (--fail-on-drift).")
            raise typer.Exit(DRIFT_STATUS)
