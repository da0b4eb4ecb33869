"""The settings of notifications."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.alerting.floods import WINDOW_MINUTES
from streamproc.support.secrecy import with_secrets_read
from streamproc.support.web import check_url


class AlertOptions(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="STREAMPROC_", frozen=True, extra="forbid", hide_input_in_errors=True, title="Notifications"
    )

    webhook: SecretStr | None = Field(
        None,
        json_schema_extra={"flag": True},
        description="Post notifications here. Process lists show flags, so prefer STREAMPROC_WEBHOOK or the file.",
    )
    webhook_file: Path | None = Field(None, description="A file with that URL.")
    webhook_format: Literal["auto", "slack", "json", "alertmanager"] = Field(
        "auto", description="auto is slack for Slack's own URLs, and else json."
    )
    notify: Literal["changes", "incidents"] = Field(
        "changes", description="Post each confirmed change, or the opening and resolution of each incident that pages."
    )
    group: str = Field("streamproc", description="The name under which progress is saved. Each webhook needs its own.")
    same_change_seconds: float = Field(
        300, ge=0, le=10**7, description="How far apart partitions may place one change, by their records' times."
    )
    dead_letter_flood: int = Field(
        100, ge=1, description=f"The dead letters within {WINDOW_MINUTES} minutes that make a flood."
    )
    log_format: Literal["text", "json"] = Field("text", description="The form of the log of deliveries.")

    @model_validator(mode="before")
    @classmethod
    def _read_secret(cls, given: dict[str, Any]) -> dict[str, Any]:
        return with_secrets_read(given, ["webhook"])

    @field_validator("webhook")
    @classmethod
    def _is_a_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            check_url(url.get_secret_value())
        return url
