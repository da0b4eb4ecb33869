"""Rewrites the generated part of each reference page from the code. Run it as `make docs`."""

from pathlib import Path

from docs.tools.api import api
from docs.tools.events import events
from docs.tools.tables import metrics, settings

MARKER = "<!-- `make docs` writes everything below from the code. -->\n"
WRITERS = {"settings.md": settings, "metrics.md": metrics, "events.md": events, "python.md": api}


def pages():
    """The text that each page should have."""
    writers = {Path(__file__).with_name("reference") / name: write for name, write in WRITERS.items()}
    return {
        path: path.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER + write()
        for path, write in writers.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
