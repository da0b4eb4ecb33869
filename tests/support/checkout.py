"""Where the checkout is, and what to do where a tool is missing."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def do_without(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
