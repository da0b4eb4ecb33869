"""The watch command."""

import signal
import time
from contextlib import closing, suppress
from typing import Annotated

import typer

from streamproc.cli.output import EventPrinter, JsonFlag
from streamproc.cli.terminal import note
from streamproc.cli.worker import Input
from streamproc.kafka.connection import Connection


def watch(
    connection: Connection,
    source: Input,
    from_beginning: Annotated[bool, typer.Option("--from-beginning", help="Show earlier alerts first.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="Show models and dead letters too.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Follow a topic's alerts until Ctrl-C. It joins no group, and shows a repeated event once."""
    from streamproc.kafka.follow import follow

    suffixes = ("alerts", "models", "dead-letters") if everything else ("alerts",)
    topics = [f"{source.topic}.{suffix}" for suffix in suffixes]
    printer = EventPrinter(as_json)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        # Whatever is in a topic that we waited for is new.
        from_beginning |= _wait_for(connection, source.topic, topics)
        with closing(follow(connection, topics, from_beginning=from_beginning)) as events:
            note(f"Following {', '.join(topics)}" + ("." if from_beginning else " from now on (see --from-beginning)."))
            for event in filter(None, events):
                printer.print(event)


def _wait_for(connection: Connection, source: str, topics: list[str]) -> bool:
    """Returns whether any of the topics was missing."""
    from streamproc.kafka.topics import MissingTopic, partition_count

    waited = False
    while True:
        try:
            for topic in topics:
                partition_count(connection, topic)
            return waited
        except MissingTopic:
            partition_count(connection, source)  # Without the input topic, no worker will ever create them.
            if not waited:
                note(f"Waiting for a worker to create '{topic}'.")
            waited = True
            time.sleep(0.5)
