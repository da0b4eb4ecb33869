"""What serving the published models would have earned, against the logged predictions."""

from collections import Counter
from statistics import fmean
from typing import NamedTuple

from streamproc.events import Serving
from streamproc.records import Label
from streamproc.support.text import counted


class Result(NamedTuple):
    model: str
    label: Label
    is_served_right: bool
    is_logged_right: bool
    is_by_published: bool


Earnings = Counter[Result]


def serving_of(earnings: Earnings) -> Serving | None:
    """None where no row was served."""
    if not earnings:
        return None
    rows, served, logged = (Counter[tuple[str, Label]]() for _ in range(3))
    for result, count in earnings.items():
        key = result.model, result.label
        rows[key] += count
        served[key] += count * result.is_served_right
        logged[key] += count * result.is_logged_right
    return Serving(
        records=rows.total(),
        records_by_published=sum(count for result, count in earnings.items() if result.is_by_published),
        served_accuracy=served.total() / rows.total(),
        served_balanced_accuracy=fmean(served[key] / rows[key] for key in rows),
        logged_accuracy=logged.total() / rows.total(),
        logged_balanced_accuracy=fmean(logged[key] / rows[key] for key in rows),
    )


def in_words(serving: Serving) -> str:
    if not serving.records_by_published:
        return (
            f"No published model would have served, so accuracy stays at {serving.logged_accuracy:.2%} "
            f"and balanced accuracy at {serving.logged_balanced_accuracy:.2%}."
        )
    return (
        f"Published models would have served {serving.records_by_published:,} of {counted(serving.records, 'record')}. "
        f"Overall accuracy would have been {serving.served_accuracy:.2%} against {serving.logged_accuracy:.2%} "
        f"as logged, and balanced accuracy {serving.served_balanced_accuracy:.2%} "
        f"against {serving.logged_balanced_accuracy:.2%}."
    )
