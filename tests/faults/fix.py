"""A fix, how to take it out, and how its test must then fail."""

from typing import NamedTuple


class Fix(NamedTuple):
    name: str
    test: str
    """Words of the test's name, and then of its parameters in brackets."""
    undo: dict[str, str]
    """Our text, which one file holds, and text that behaves as if there were no fix."""
    symptom: str = ""
    """A pattern that the failure's message must hold, so that no other failure is taken for it."""
    within: str = "workers"
    """The folder in streamproc/ that has the text."""


def unused(method):
    return {f"def {method}(self": f"def unused_{method}(self"}
