"""The settings of a replay."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class ReplayOptions(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid", title="Replay")

    train: int = Field(500, ge=2, description="For a source with no predictions: the rows that train the first model.")
    batch_size: int = Field(5000, ge=1, le=1_000_000, description="Records read at a time. It changes no result.")
    jobs: int | None = Field(None, ge=1, le=1024, description="Processes for a topic's partitions. Unset, the cores.")
