"""The manual's tables, against the code."""

import re

from docs import generate
from streamproc.support import limits
from tests.support.checkout import ROOT

OPERATING = (ROOT / "docs" / "how-to" / "operating.md").read_text()


def test_the_settings_and_metrics_pages_are_what_the_code_says():
    pages = generate.pages()
    assert {path: path.read_text() for path in pages} == pages, "run make docs"


def test_each_limit_is_listed_with_its_value():
    listed = dict(re.findall(r"^\| `(MAX_\w+)` \| ([\d,]+) ", OPERATING, re.M))
    assert listed == {name: f"{value:,}" for name, value in vars(limits).items() if name.isupper()}


def test_each_alert_is_listed():
    rules = (ROOT / "deploy" / "prometheus" / "alerts.yml").read_text()
    assert re.findall(r"^\| `(Streamproc\w+)`", OPERATING, re.M) == re.findall(r"alert: (\w+)", rules)
