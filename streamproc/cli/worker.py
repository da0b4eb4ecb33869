"""The worker command."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.decoding.options import InputFormat
from streamproc.kafka.connection import Connection
from streamproc.kafka.options import HttpOptions, WorkerOptions
from streamproc.settings import Settings


class Input(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid")

    topic: str = Field(description="The topic of scored records.")


def worker(
    connection: Connection,
    source: Input,
    input_format: InputFormat,
    options: WorkerOptions,
    http: HttpOptions,
    settings: Settings,
) -> None:
    """Monitor a topic, and publish alerts, drifts and models to the topics named after it.

    Start more workers with the same --group to share the partitions. A new group starts at the earliest offset.
    """
    from streamproc.kafka.worker import run_worker

    run_worker(connection, settings, source.topic, options, http, input_format)
