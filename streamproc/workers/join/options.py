"""The settings of the joiner."""

import os
from pathlib import Path

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.replaying.options import MISSING_LABEL
from streamproc.support.durations import Duration


class JoinOptions(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid", title="Joiner")

    predictions_topic: str | None = Field(None, description="For --role joiner: the topic of predictions.")
    labels_topic: str | None = Field(None, description="For --role joiner: the topic of labels.")
    join_wait: Duration = Field(
        "7d", description="How long either side waits for the other, in the messages' own time."
    )
    join_period: Duration | None = Field(
        None, description="For labels that come in batches: the time between two, such as 1d. Pairs are spread over it."
    )
    missing_label: str | None = Field(None, min_length=1, coerce_numbers_to_str=True, description=MISSING_LABEL)
    join_idle: Duration = Field("30s", description="How long a silent partition holds back expiry.")
    state_dir: Path | None = Field(None, description="Where the joiner keeps its store. Unset, ~/.cache/streamproc.")

    @property
    def directory(self) -> Path:
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return self.state_dir or Path(cache, "streamproc")
