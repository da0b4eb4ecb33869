"""The manual's links to its own pages, headings and files, in the checkout and in the site."""

import re
import subprocess
import sys
from urllib.parse import unquote

import pytest

from tests.shipping.manual import PAGES
from tests.support.checkout import ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_site_holds_all_that_it_loads_or_links_to_and_none_of_its_tools(tmp_path):
    """`make site` is the strict build."""
    command = [sys.executable, "-m", "mkdocs", "build", "--no-strict", "--quiet", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    assert (tmp_path / "repository" / "schemas" / "incident.schema.json").exists()
    assert not (tmp_path / "generate.py").exists()
    assert not (tmp_path / "tools").exists()
    for page in set(tmp_path.rglob("*.html")) - {tmp_path / "404.html"}:
        for tag, address in re.findall(r'<(\w+) [^>]*?\b(?:href|src)="([^"#]+)', page.read_text()):
            is_a_link_away = tag == "a" and address.startswith("http")
            assert is_a_link_away or (page.parent / unquote(address)).is_file(), f"{page.name}: {address}"
