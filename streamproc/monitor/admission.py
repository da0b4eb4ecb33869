"""The limits on a partition's streams and on a stream's task and classes."""

from collections.abc import Collection, Iterable

from streamproc.records import NO_LABEL, BadRecord, Case, Label, Record
from streamproc.support.limits import MAX_CLASSES, MAX_STREAMS


def check_model(record: Case | Record, models: Collection[str]) -> None:
    if record.model not in models and len(models) >= MAX_STREAMS:
        raise BadRecord(f"this partition has {MAX_STREAMS} values of 'model' already, which is the limit")


def check_task(record: Case, is_regression: bool) -> None:
    if bool(record.numbers) != is_regression:
        was = "a regression" if is_regression else "a classifier"
        raise BadRecord(f"this stream's first record was of {was}, and a model cannot change its task (--task)")


def check_classes(record: Case | Record, classes: Iterable[Label]) -> None:
    if len({*classes, record.label, record.prediction} - {NO_LABEL}) > MAX_CLASSES:
        raise BadRecord(f"this stream has {MAX_CLASSES} classes already, which is the limit")
