"""The demo command."""

import secrets
import signal
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from typing import Annotated

import typer

from streamproc.cli.commands import CommandError, UsageError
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
    listen: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            min=0,
            max=65535,
            help="Only run the embedded broker, on this port of 127.0.0.1, for trying the other commands. "
            "0 takes a free port.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """See a drift and a recovery. A simulated service scores payments, and the real agents watch it through Kafka.

    Examples:
      streamproc demo
      streamproc demo --broker localhost:9092 --json
      streamproc demo --listen 9092
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if listen is None:
        _tell_story(connect, broker, as_json)
    elif broker is not None or as_json:
        raise UsageError("--listen only runs a broker, so it takes neither --broker nor --json")
    else:
        _run_broker(listen)


def _run_broker(port: int) -> None:
    from streamproc.demo.listener import Listener
    from streamproc.kafka.embedded import embedded_broker

    with embedded_broker() as connection:
        try:
            listener = Listener(port, connection.broker)
        except OSError as error:
            raise CommandError(f"cannot listen on port {port}: {error.strerror}. Give another port") from None
        with listener, suppress(KeyboardInterrupt):
            note(f"A stand-in for Kafka listens on 127.0.0.1:{listener.server_address[1]}. Ctrl+C stops it.")
            note("Its topics are in memory. Each has four partitions, which keep only their last 5 MB.")
            listener.serve_forever()


def _tell_story(connect: Callable[..., Connection], broker: str | None, as_json: bool) -> None:
    from streamproc.demo.service import CHANGE_OFFSET
    from streamproc.demo.story import RECORDS, Deployment, Round, run_story
    from streamproc.kafka.embedded import embedded_broker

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
