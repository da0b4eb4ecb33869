"""What serving the published models would have earned, against the logged predictions."""

from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from streamproc.events import Saving, Serving
from streamproc.records import DEFAULT_MODEL, Label
from streamproc.support.text import counted, quoted


class Result(NamedTuple):
    model: str
    label: Label
    is_served_right: bool
    is_logged_right: bool
    is_by_published: bool


@dataclass
class Earnings:
    classes: Counter[Result] = field(default_factory=Counter)
    numbers: Counter[bool] = field(default_factory=Counter)
    """The records of regressions, by whether a correction served them."""
    losses: dict[tuple[str, str], list[float]] = field(default_factory=dict)
    """By model and the loss's name, where a correction served: the records, their weight, and its loss and the own."""

    def add_losses(self, key: tuple[str, str], sums: list[float]) -> None:
        self.losses[key] = list(map(sum, zip(sums, self.losses.get(key, [0] * len(sums)), strict=True)))

    def add(self, other: "Earnings") -> None:
        self.classes += other.classes
        self.numbers += other.numbers
        for key, sums in other.losses.items():
            self.add_losses(key, sums)


def serving_of(earnings: Earnings) -> Serving | None:
    """None where no row was served."""
    if not (earnings.classes or earnings.numbers):
        return None
    rows, served, logged = (Counter[tuple[str, Label]]() for _ in range(3))
    for result, count in earnings.classes.items():
        key = result.model, result.label
        rows[key] += count
        served[key] += count * result.is_served_right
        logged[key] += count * result.is_logged_right
    by_published = sum(count for result, count in earnings.classes.items() if result.is_by_published)
    return Serving(
        records=rows.total() + earnings.numbers.total(),
        records_by_published=by_published + earnings.numbers[True],
        served_accuracy=served.total() / rows.total() if rows else None,
        served_balanced_accuracy=fmean(served[key] / rows[key] for key in rows) if rows else None,
        logged_accuracy=logged.total() / rows.total() if rows else None,
        logged_balanced_accuracy=fmean(logged[key] / rows[key] for key in rows) if rows else None,
        savings=[
            Saving(model=model, name=name, records=int(records), corrected=corrected / weight, own=own / weight)
            for (model, name), (records, weight, corrected, own) in sorted(earnings.losses.items())
            if weight
        ],
    )


def in_words(serving: Serving) -> str:
    sentences = [
        f"Corrections{'' if each.model == DEFAULT_MODEL else f' of {quoted(each.model)}'} "
        f"would have had {saving_in_words(each)}."
        for each in serving.savings
    ]
    if serving.logged_accuracy is None:
        return " ".join(sentences) or "No correction would have served, so the loss stays as it is."
    if not serving.records_by_published:
        of_classes = (
            f"No published {'classifier' if sentences else 'model'} would have served, so accuracy stays at "
            f"{serving.logged_accuracy:.2%} and balanced accuracy at {serving.logged_balanced_accuracy:.2%}."
        )
    else:
        of_classes = (
            f"Published models would have served {serving.records_by_published:,} of "
            f"{counted(serving.records, 'record')}. Overall accuracy would have been {serving.served_accuracy:.2%} "
            f"against {serving.logged_accuracy:.2%} as logged, and balanced accuracy "
            f"{serving.served_balanced_accuracy:.2%} against {serving.logged_balanced_accuracy:.2%}."
        )
    return " ".join([of_classes, *sentences])


def saving_in_words(saving: Saving) -> str:
    """
    >>> saving_in_words(Saving(model="m", name="log_loss", records=2000, corrected=0.3, own=0.4))
    "a mean log loss of 0.3 against your own model's 0.4, on 2,000 records"
    """
    return (
        f"a mean {saving.name.replace('_', ' ')} of {saving.corrected:.4g} against your own model's {saving.own:.4g}, "
        f"on {counted(saving.records, 'record')}"
    )
