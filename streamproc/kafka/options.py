"""The settings of a worker. None of them changes which events it publishes."""

from typing import Literal

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class WorkerOptions(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid", title="Worker")

    group: str = Field("streamproc", description="Workers with the same group and topic share the partitions.")
    role: Literal["all", "monitor", "validator"] = Field("all", description="The agents to run.")
    batch_size: int = Field(10_000, ge=1, le=1_000_000, description="The most records handled at a time.")
    checkpoint_seconds: float = Field(1.0, ge=0.1, le=3600, description="The time between saves of the state.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least that is logged.")
