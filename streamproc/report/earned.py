"""What serving the published models would have earned, for a replay's page."""

from typing import Any

from streamproc.events import Summary
from streamproc.replaying.earnings import in_words
from streamproc.support.text import counted


def earned(summary: Summary, was_asked: bool) -> dict[str, Any] | None:
    """None where there is nothing to say. A row has a measure, as logged and as served."""
    if serving := summary.serving:
        if not serving.records_by_published or serving.served_accuracy is None or serving.logged_accuracy is None:
            return {"lines": [in_words(serving)], "rows": []}
        saved = round((serving.served_accuracy - serving.logged_accuracy) * serving.records)
        balance = f"That is {counted(abs(saved), 'error')} {'fewer' if saved >= 0 else 'more'}."
        rows = [
            ["Accuracy", serving.logged_accuracy, serving.served_accuracy],
            ["Balanced accuracy", serving.logged_balanced_accuracy, serving.served_balanced_accuracy],
        ]
        return {"lines": [f"{in_words(serving)} {balance}"], "rows": rows}
    if summary.events.get("model") and not was_asked:
        line = "Not measured. On a source with its own predictions, --serve says what the published models would earn."
        return {"lines": [line], "rows": []}
    return None
