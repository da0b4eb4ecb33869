"""The worker command."""

from typing import Any, Literal

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.cli.commands import UsageError
from streamproc.decoding.by_model import conflict_of
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.kafka.connection import Connection
from streamproc.records import BadRecord
from streamproc.settings import ClassName, Settings
from streamproc.support.options import NO_FLAG
from streamproc.workers.join.options import JoinOptions
from streamproc.workers.options import HttpOptions, WorkerOptions


class Input(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid")

    topic: str = Field(description="The topic of scored records.")


class Reading(Input):
    """With those of the method's settings that bear on how a record is read."""

    positive_label: ClassName | None = Field(
        None, description="With --threshold: the class that a high score stands for."
    )
    task: Literal["classification", "regression"] | None = Field(
        None, description="Whether label and prediction are classes or numbers. Unset, the first records decide."
    )
    models: dict[str, dict[str, Any]] = Field({}, json_schema_extra=NO_FLAG)


def worker(
    connection: Connection,
    source: Input,
    input_format: InputFormat,
    options: WorkerOptions,
    join: JoinOptions,
    http: HttpOptions,
    settings: Settings,
) -> None:
    """Monitor a topic, and publish alerts, drifts, incidents and models to the topics named after it.

    Start more workers with the same --group to share the partitions. A new group starts at the earliest offset.

    Examples:
      streamproc worker --broker localhost:9092 --topic scores
      streamproc worker --broker localhost:9092 --topic scores --role validator
      streamproc worker --config streamproc.toml --log-format json
    """
    _check_join_topics(options.role, source.topic, join)
    if options.role == "pool" and not settings.pool:
        raise UsageError("--role pool has no work with --no-pool, which --profile paper implies")
    if conflict := conflict_of(input_format, settings):
        raise UsageError(conflict)
    if options.role == "joiner":
        from streamproc.joiner.fields import missing_label_of
        from streamproc.workers.join.worker import run_joiner

        predictions = Decoder(input_format, settings, topic=join.predictions_topic)
        labels = Decoder(input_format, settings, topic=join.labels_topic)
        try:
            missing_label_of(join.missing_label, labels)
        except BadRecord as error:
            raise UsageError(f"--missing-label: {error}") from None
        run_joiner(connection, source.topic, options, http, join, predictions, labels)
        return
    from streamproc.workers.worker import run_worker

    if settings.baseline and options.role != "validator":
        from streamproc.diagnosis.baseline import check_baseline

        check_baseline(connection, source.topic, Decoder(input_format, settings, topic=source.topic))
    run_worker(connection, settings, source.topic, options, http, input_format)


def _check_join_topics(role: str, topic: str, join: JoinOptions) -> None:
    inputs = join.predictions_topic, join.labels_topic
    if role == "joiner" and not all(inputs):
        raise UsageError("--role joiner needs --predictions-topic and --labels-topic")
    if role == "joiner" and len({topic, *inputs}) < 3:
        raise UsageError("--predictions-topic, --labels-topic and --topic must be three different topics")
    # The monitor may share the joiner's settings file, but `all` would seem to include a joiner.
    if role == "all" and any(inputs):
        raise UsageError(
            "--predictions-topic and --labels-topic are for --role joiner. Run that, and a second worker without them"
        )
