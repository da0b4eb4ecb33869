"""Builds a settings class from given values alone."""

from typing import Any, TypeVar

from pydantic import BaseModel
from pydantic_settings import BaseSettings

Options = TypeVar("Options", bound=BaseSettings)

REPEATABLE: dict[str, Any] = {"repeatable": True}
"""Marks a list whose flag adds to it each time. Of other flags, the last one counts."""
NO_FLAG: dict[str, Any] = {"flag": False}


def without_environment(kind: type[Options], /, **values: Any) -> Options:
    """Validates as `kind(**values)` does, but no STREAMPROC_* variable fills in what `values` leave out."""
    options = kind.__new__(kind)
    BaseModel.__init__(options, **values)
    return options
