"""The watch command."""

import logging
import signal
import time
from contextlib import closing, suppress
from typing import Annotated

import typer

from streamproc.alerting.options import AlertOptions
from streamproc.cli.commands import CommandError
from streamproc.cli.output import EventPrinter, JsonFlag
from streamproc.cli.terminal import note
from streamproc.cli.worker import Input
from streamproc.control import EVERY_MODEL
from streamproc.events import Alarm, Incident, Published
from streamproc.kafka.connection import Connection

# A worker creates its topics one after another, within moments.
_CREATION_SECONDS = 10.0

log = logging.getLogger(__name__)


def watch(
    connection: Connection,
    source: Input,
    alerting: AlertOptions,
    from_beginning: Annotated[bool, typer.Option("--from-beginning", help="Show earlier alerts first.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="Show models and dead letters too.")] = False,
    models: Annotated[
        list[str] | None, typer.Option("--model", metavar="NAME", help="Only this model's. It may be repeated.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Follow a topic's alerts and incidents until Ctrl-C, showing a repeated event once.

    With a webhook, it also posts changes or incidents, and floods of dead letters, and resumes where it stopped.
    --json has incidents only with --notify incidents.

    Examples:
      streamproc watch --broker localhost:9092 --topic scores --from-beginning
      streamproc watch --broker localhost:9092 --topic scores --webhook-file slack-url --notify incidents
    """
    from streamproc.kafka.follow import follow

    suffixes: tuple[str, ...] = ("alerts", "models", "dead-letters") if everything else ("alerts",)
    if alerting.webhook and not everything:
        suffixes = ("alerts", "dead-letters")
    topics = [f"{source.topic}.{suffix}" for suffix in suffixes]
    printer = EventPrinter(as_json)

    def is_wanted(event: Published) -> bool:
        """A dead letter is no model's, and a merge that is held back is every one's."""
        return not models or getattr(event, "model", None) in (*models, EVERY_MODEL)

    def show(event: Published) -> None:
        if is_wanted(event) and (everything or isinstance(event, Alarm | Incident)):
            printer.print(event)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        # Whatever is in a topic that we waited for is new.
        waited = _wait_for(connection, source.topic, topics)
        from_beginning |= waited
        incidents, is_needed = f"{source.topic}.incidents", alerting.notify == "incidents"
        # A program that reads --json may not know the type, so it has to ask.
        if is_needed or not as_json:
            trouble = _trouble_with(connection, incidents, _CREATION_SECONDS if waited or is_needed else 0)
            if trouble is None:
                topics.append(incidents)
            elif is_needed:
                raise CommandError(
                    f"--notify incidents has nothing to read: {trouble}. A worker creates it, or logs why it cannot"
                )
            else:
                note(f"Incidents are not shown: {trouble}.")
        if alerting.webhook:
            from streamproc.alerting.relay import Relay
            from streamproc.alerting.webhook import Webhook
            from streamproc.workers.logs import configure_logging

            configure_logging("watch", "info", alerting.log_format)
            webhook = Webhook(alerting.webhook, alerting.webhook_format)
            relay = Relay(connection, source.topic, topics, alerting, from_beginning, is_wanted)
            start = "where it stopped" if relay.is_resumed else "the beginning" if from_beginning else "now on"
            log.info("Following %s from %s, and notifying as %s", ", ".join(topics), start, webhook.format)
            relay.run(webhook, show)
        with closing(follow(connection, topics, from_beginning=from_beginning)) as events:
            note(f"Following {', '.join(topics)}" + ("." if from_beginning else " from now on (see --from-beginning)."))
            for event in filter(None, events):
                show(event)


def _trouble_with(connection: Connection, topic: str, patience: float) -> str | None:
    """Why a topic that workers can do without cannot be followed, if it cannot."""
    from streamproc.kafka.topics import HiddenTopic, MissingTopic, partition_count

    deadline = time.monotonic() + patience
    while True:
        try:
            partition_count(connection, topic)
            return None
        except (HiddenTopic, MissingTopic) as error:
            if time.monotonic() >= deadline:
                return str(error)
            time.sleep(0.5)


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
