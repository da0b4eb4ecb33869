"""What a file cannot always say about itself."""

from typing import Literal

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class FileFormat(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid", title="Files")

    encoding: str | None = Field(None, description="Such as cp1252. Unset, it is UTF-8, UTF-16 or UTF-32.")
    delimiter: str | None = Field(None, description="What separates a CSV file's cells. Unset, it is detected.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark. Unset, it is detected.")
    header: bool | None = Field(None, description="Whether a CSV file names its columns. Unset, it is detected.")

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError("not a known text encoding; try cp1252 or latin-1") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, text: str | None) -> str | None:
        text = "\t" if text in ("tab", "\\t") else text
        if text is not None and (len(text) != 1 or text in '"\r\n'):
            raise ValueError("expected one character, or 'tab'")
        return text
