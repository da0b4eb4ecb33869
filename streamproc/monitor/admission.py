"""The limits on a partition's streams and on a stream's task and classes."""

from collections.abc import Collection, Iterable, Mapping

from streamproc.decoding.batch import SKIPPED, Batch
from streamproc.records import NO_LABEL, BadRecord, Case, Label, Record
from streamproc.state.monitor import StreamState
from streamproc.support.limits import MAX_CLASSES, MAX_STREAMS

# Judgements. Most of a flood of new names stays refused, since a slot changes hands only once in so many offsets.
SWAP_EVERY = 256
_FEW_RECORDS, _BRIEF_ABSENCE, _LONG_ABSENCE = 100, MAX_STREAMS // 2, 100_000


def first_beyond_the_limit(batch: Batch, models: Collection[str], offset: int) -> int | None:
    """The place of the first record from `offset` on whose model would find no slot."""
    if len(models) + len(batch.cases) <= MAX_STREAMS or all(case.model in models for case in batch.cases):
        return None
    admitted = {*models}
    for place, number in enumerate(batch.case_numbers.tolist()):
        if number != SKIPPED and (model := batch.cases[number].model) not in admitted:
            if len(admitted) < MAX_STREAMS:
                admitted.add(model)
            elif batch.offsets[place] >= offset:
                return place
    return None


def least_used(streams: Mapping[str, StreamState], offset: int) -> str | None:
    """The model that gives up its slot: one that has hardly had records, or else one that is long gone."""
    unused = []
    for model, state in streams.items():
        last, is_small = max(state.next_offset, state.drawing.next_offset), state.history.length < _FEW_RECORDS
        if offset - last >= (_BRIEF_ABSENCE if is_small else _LONG_ABSENCE):
            unused.append((not is_small, last, model))
    return min(unused)[-1] if unused else None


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
