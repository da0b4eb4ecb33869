"""The settings of the joiner."""

import os
import re
from pathlib import Path

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.kafka.positions import UNIT_SECONDS


class JoinOptions(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid", title="Joiner")

    predictions_topic: str | None = Field(None, description="For --role joiner: the topic of predictions.")
    labels_topic: str | None = Field(None, description="For --role joiner: the topic of labels.")
    join_wait: str = Field("7d", description="How long either side waits for the other, in the messages' own time.")
    join_period: str | None = Field(
        None, description="For labels that come in batches: the time between two, such as 1d. Pairs are spread over it."
    )
    join_idle: str = Field("30s", description="How long a silent partition holds back expiry.")
    state_dir: Path | None = Field(None, description="Where the joiner keeps its store. Unset, ~/.cache/streamproc.")

    @field_validator("join_wait", "join_period", "join_idle")
    @classmethod
    def _is_a_duration(cls, text: str | None) -> str | None:
        if text is not None:
            seconds_in(text)
        return text

    @property
    def directory(self) -> Path:
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return self.state_dir or Path(cache, "streamproc")


def seconds_in(duration: str) -> float:
    """
    >>> seconds_in("90s"), seconds_in("1.5h")
    (90.0, 5400.0)
    """
    match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?)([smhdw])", duration.strip())
    if match is None or not float(match[1]):
        raise ValueError("should be a duration above zero, such as 90s, 30m, 12h, 7d or 2w")
    return float(match[1]) * UNIT_SECONDS[match[2]]
