"""Estimates in words, the same in a terminal and a page. Users' text is in them as it came."""

from streamproc.events import Estimate
from streamproc.records import DEFAULT_MODEL
from streamproc.support.text import counted

NO_ESTIMATE = "There is none: it needs scores, and some earlier records with labels."

_LISTED_MODELS = 10
_CAVEATS = {
    None: "",
    "borrowed_calibration": " (by an earlier version's labels, so it may be far off)",
    "uneven_labels": " (labels come sooner for some classes, so it may be far off)",
}


class EstimateTally:
    """Keeps the latest and the lowest estimate of each model."""

    def __init__(self) -> None:
        self._latest: dict[str, Estimate] = {}
        self._lowest: dict[str, Estimate] = {}

    def add(self, event: Estimate) -> None:
        self._latest[event.model] = event
        # By the upper end, so that a few records cannot be the lowest by chance.
        self._lowest[event.model] = min(self._lowest.get(event.model, event), event, key=lambda each: each.high)

    def lines(self) -> list[str]:
        lines = [self._line(model) for model in list(self._latest)[:_LISTED_MODELS]]
        if (more := len(self._latest) - _LISTED_MODELS) > 0:
            lines.append(f"--json has the estimates of {counted(more, 'more model')}.")
        return (
            [*lines, "Estimates rest on the scores. A change of concept cannot be seen without labels."]
            if lines
            else []
        )

    def _line(self, model: str) -> str:
        latest, lowest = self._latest[model], self._lowest[model]
        text = "Accuracy" if model == DEFAULT_MODEL else f"Model {model}: accuracy"
        text += f" about {_figure(latest)} on the last {counted(latest.records, 'record')} with no label"
        if rates := latest.rates.model_dump(exclude_none=True):
            named = ", ".join(f"{name.upper()} {rate:.0%}" for name, rate in rates.items())
            text += f"; {named} for class {latest.positive_label}"
        if lowest.accuracy < latest.accuracy:
            text += f". The lowest was {_figure(lowest)}, at offsets {lowest.first_offset} to {lowest.last_offset}"
            text += f" of partition {lowest.partition}" if lowest.partitions or lowest.partition else ""
        return f"{text}."


def _figure(event: Estimate) -> str:
    return f"{event.accuracy:.1%} (95% interval {event.low:.1%} to {event.high:.1%}){_CAVEATS[event.caveat]}"
