"""The fields that `[models.NAME]` sets for one model."""

import difflib
from typing import Any

from pydantic import ValidationError

from streamproc.decoding.options import InputFormat
from streamproc.records import REGRESSION
from streamproc.settings import Settings
from streamproc.support.options import without_environment

# These are needed before it is known whose a message is.
_THE_SAME_FOR_ALL = ("model_field", "id_field", "schema_registry")


def formats_by_model(shared: InputFormat, settings: Settings) -> dict[str, InputFormat]:
    """For the models that are read otherwise than the rest. Raises ValueError."""
    formats = {}
    for name, table in settings.models.items():
        own = {key: _listed(key, value) for key, value in table.items() if key not in Settings.model_fields}
        for key in own:
            if key.startswith(_THE_SAME_FOR_ALL):
                raise ValueError(f"[models.{name}]: '{key}' cannot differ by model")
            if key not in InputFormat.model_fields:
                near = difflib.get_close_matches(key, [*InputFormat.model_fields, *Settings.model_fields], n=1)
                advice = "".join(f"; did you mean '{match}'?" for match in near)
                raise ValueError(f"[models.{name}]: '{key}' is no setting of a model{advice}")
        if shared.threshold is not None and table.get("task") == REGRESSION:
            own = {"threshold": None} | own
        if own or (shared.threshold is not None and "positive_label" in table):
            given = shared.model_dump(exclude={"schema_registry_password_file"}) | own
            try:
                formats[name] = without_environment(InputFormat, **given)
            except ValidationError as error:
                raise ValueError(f"[models.{name}]: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    return formats


def conflict_of(input_format: InputFormat, settings: Settings) -> str | None:
    """Why these cannot be used together, if they cannot."""
    try:
        formats = formats_by_model(input_format, settings)
    except ValueError as error:
        return str(error)
    pairs = [(input_format, settings), *((each, settings.of(name)) for name, each in formats.items())]
    if any(own.task == REGRESSION and each.threshold is not None for each, own in pairs):
        return "--threshold makes classes of a score, and --task regression has none"
    return None


def _listed(key: str, value: Any) -> Any:
    return (
        value.split(",") if key in ("score", "features", "ignore", "segment_by") and isinstance(value, str) else value
    )
