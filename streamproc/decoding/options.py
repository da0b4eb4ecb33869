"""Where a team's messages keep each field of a record, and how they are encoded."""

import ssl
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.records import WEIGHT_FIELD
from streamproc.support.options import REPEATABLE, without_environment
from streamproc.support.secrecy import reveal, with_secrets_read
from streamproc.support.web import check_url

FieldPath = Annotated[str, Field(min_length=1)]

EVERY_FIELD = "*"


class InputFormat(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="STREAMPROC_",
        env_ignore_empty=True,
        frozen=True,
        extra="forbid",
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
        title="Input format",
    )

    label: FieldPath | None = Field(None, description="The field or column of the true class, such as outcome.fraud.")
    prediction: FieldPath | None = Field(None, description="The field or column of the predicted class, or score.")
    threshold: float | None = Field(
        None, allow_inf_nan=False, description="The prediction is a score, and from this value up it is positive."
    )
    score: tuple[FieldPath, ...] = Field(
        (), description="The field or column of the model's score, or one for each class. It is then no feature."
    )
    features: tuple[FieldPath, ...] = Field(
        (), description="The fields or columns that are features, or * for the rest."
    )
    ignore: tuple[FieldPath, ...] = Field((), description="Fields or columns that are not features.")
    segment_by: tuple[FieldPath, ...] = Field(
        (),
        description="Fields or columns to watch the errors by, which need not be features. It may be repeated.",
        json_schema_extra=REPEATABLE,
    )
    id_field: FieldPath | None = Field(None, description="The field or column that identifies a record.")
    time_field: FieldPath | None = Field(None, description="The field or column whose time the events repeat.")
    model_field: FieldPath | None = Field(None, description="The field or column that names the model.")
    version_field: FieldPath | None = Field(None, description="The field or column of the model's version.")
    weight: FieldPath | None = Field(
        None, description="The field or column of how many records this one stands for. Unset, sample_weight."
    )

    schema_registry: str | None = Field(None, description="The URL of the registry, for Avro, Protobuf or JSON Schema.")
    schema_registry_username: str | None = Field(None, description="The registry's user or API key.")
    schema_registry_password: SecretStr | None = None
    schema_registry_password_file: Path | None = Field(
        None, description="A file with that user's password. Or set STREAMPROC_SCHEMA_REGISTRY_PASSWORD."
    )
    schema_registry_ca_file: Path | None = Field(None, description="The authorities to trust for it, in PEM.")

    @classmethod
    def standard(cls) -> "InputFormat":
        """Standard records, whatever the environment says."""
        return without_environment(cls)

    @property
    def paths(self) -> dict[str, str | None]:
        """For each single field of a standard record, the path that was given."""
        return {
            "label": self.label,
            "prediction": self.prediction,
            "id": self.id_field,
            "time": self.time_field,
            "model": self.model_field,
            "model_version": self.version_field,
            "own_prediction": None,
            WEIGHT_FIELD: self.weight,
        }

    @property
    def is_plain(self) -> bool:
        """Whether the messages are standard records. `segment_by` only adds to a record, and so does not count."""
        asked = (*self.paths.values(), self.score, self.features, self.ignore, self.schema_registry)
        return self.threshold is None and not any(asked)

    def with_secrets(self) -> dict[str, Any]:
        """Plain values from which another process can build the same format."""
        return self.model_dump(mode="json") | {"schema_registry_password": reveal(self.schema_registry_password)}

    @model_validator(mode="before")
    @classmethod
    def _read_password(cls, given: dict[str, Any]) -> dict[str, Any]:
        return with_secrets_read(given, ["schema_registry_password"])

    @field_validator("schema_registry")
    @classmethod
    def _is_usable(cls, urls: str | None) -> str | None:
        for url in urls.split(",") if urls is not None else ():
            check_url(url)
            if urlsplit(url).username is not None:
                raise ValueError("give the login as --schema-registry-username and STREAMPROC_SCHEMA_REGISTRY_PASSWORD")
        if urls and not all(map(find_spec, ("fastavro", "authlib", "jsonschema"))):
            raise ValueError("this needs an extra: pip install 'streamproc[registry]'")
        return urls

    @field_validator("schema_registry_ca_file")
    @classmethod
    def _holds_authorities(cls, path: Path | None) -> Path | None:
        try:
            if path is not None:
                ssl.create_default_context(cafile=path)
        except OSError:
            raise ValueError("cannot read a certificate in PEM from the file") from None
        return path and path.absolute()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.label or "label") == (self.prediction or "prediction"):
            raise ValueError("--label and --prediction name the same field")
        if (self.label or "label") in self.score:
            raise ValueError("--label and --score name the same field")
        if (self.label or "label") in self.segment_by:
            raise ValueError("--segment-by cannot name the label: the four rates already watch each class")
        if both := [path for path in self.score if path in self.features]:
            raise ValueError(f"'{both[0]}' cannot be in --score and in --features, since the score is never a feature")
        if bool(self.schema_registry_username) != bool(self.schema_registry_password):
            raise ValueError("--schema-registry-username and STREAMPROC_SCHEMA_REGISTRY_PASSWORD go together")
        if not self.schema_registry and (self.schema_registry_username or self.schema_registry_ca_file):
            raise ValueError("the registry's login or authority is set, but --schema-registry is not")
        return self


def flag_for(field: str) -> str:
    """The option that says where a field of the standard record is."""
    if field == WEIGHT_FIELD:
        return "--weight"
    return f"--{field}" if field in ("label", "prediction") else f"--{field.removeprefix('model_')}-field"
