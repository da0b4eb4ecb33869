"""The limits on a partition's streams and on a stream's classes."""

from collections.abc import Collection, Iterable

from streamproc.records import NO_LABEL, BadRecord, Case, Label, Record
from streamproc.support.limits import MAX_CLASSES, MAX_STREAMS


def check_model(record: Case | Record, models: Collection[str]) -> None:
    if record.model not in models and len(models) >= MAX_STREAMS:
        raise BadRecord(f"this partition has {MAX_STREAMS} values of 'model' already, which is the limit")


def check_classes(record: Case | Record, classes: Iterable[Label]) -> None:
    if len({*classes, record.label, record.prediction} - {NO_LABEL}) > MAX_CLASSES:
        raise BadRecord(f"this stream has {MAX_CLASSES} classes already, which is the limit")
