"""The demo command."""

import secrets
import signal
from collections.abc import Callable
from contextlib import closing, nullcontext
from typing import Annotated

import typer

from streamproc.cli.options import Deferred
from streamproc.cli.output import EventPrinter, JsonFlag
from streamproc.cli.terminal import note
from streamproc.kafka.connection import Connection

_BAR_WIDTH = 25


def demo(
    connect: Annotated[Callable[..., Connection], Deferred(Connection, "broker")],
    # A flag only: a STREAMPROC_BROKER that is meant for workers must not send made-up records to production.
    broker: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Use this Kafka, and not the embedded broker.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """See a drift and a recovery. A simulated service scores payments, and the real agents watch it through Kafka.

    Examples:
      streamproc demo
      streamproc demo --broker localhost:9092 --json
    """
    from streamproc.demo.service import CHANGE_OFFSET
    from streamproc.demo.story import RECORDS, Deployment, Round, run_story
    from streamproc.kafka.embedded import embedded_broker

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    printer = EventPrinter(as_json)
    topic = "payments" if broker is None else f"streamproc-demo-{secrets.token_hex(4)}"
    with embedded_broker() if broker is None else nullcontext(connect(broker=broker)) as connection:
        note(f"A simulated service scores payments with boosted trees, and reports to the topic '{topic}'.")
        note(f"Starting the agents on {broker or 'an embedded broker'}. A first run also compiles their inner loops.")
        with closing(run_story(connection, topic)) as story:
            for step in story:
                if isinstance(step, Round):
                    if step.offsets.start == CHANGE_OFFSET:
                        printer.remark("world", "fraudsters turn to old accounts, and nobody tells the model")
                    bar = "#" * round(step.accuracy * _BAR_WIDTH)
                    place = f"offsets {step.offsets[0]}-{step.offsets[-1]}"
                    printer.remark("accuracy", f"{step.accuracy:4.0%} {bar:.<{_BAR_WIDTH}} {place}")
                elif isinstance(step, Deployment):
                    printer.remark("service", f"now serves version {step.version}, as {topic}.models says")
                else:
                    printer.print(step)
    dead_letters = printer.counts["dead_letter"]
    printer.summarise(topic, RECORDS - dead_letters, dead_letters)
    if broker is not None:
        note(f"The topics that start with '{topic}' are still on {broker}, for you to read or delete.")
