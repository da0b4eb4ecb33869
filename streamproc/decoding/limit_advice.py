"""What to tell someone whose records are beyond a limit."""

from collections.abc import Iterator, Sequence

from streamproc.records import NO_LABEL, TOO_DEEP, Record
from streamproc.support.limits import MAX_CLASSES, MAX_FEATURES, MAX_NAME_LENGTH, MAX_RECORD_BYTES, MAX_STREAMS

FEWER_FEATURES = "name those that matter with --features"
FEWER_CLASSES = (
    "check that --label and --prediction name classes, and not ids or amounts; if they do, merge the rare classes, "
    "and for amounts pass --task regression"
)
_REMEDIES = {
    f"has {MAX_CLASSES} classes already": FEWER_CLASSES,
    f"has {MAX_STREAMS} values of 'model' already": (
        "name the field that holds the model's name with --model-field, if 'model' holds something else; "
        "if there are that many models, spread them over more partitions or files"
    ),
    f"is longer than {MAX_NAME_LENGTH} characters": "send a short name in that field, or name another field for it",
    f"is longer than {MAX_RECORD_BYTES:,} bytes": (
        "leave documents, images and other long values out of the records, and check that each has a message or line "
        "to itself"
    ),
    TOO_DEEP: "send the features as one flat object or list",
}


def limit_remedy(reason: str) -> str | None:
    """None unless a limit is why a record was refused."""
    return next((remedy for sign, remedy in _REMEDIES.items() if sign in reason), None)


def limit_warnings(records: Sequence[Record]) -> Iterator[str]:
    """For a sample, so that a limit is named before the work that would meet it."""
    if (widest := max((len(record.features or ()) for record in records), default=0)) > MAX_FEATURES:
        yield (
            f"A record has {widest:,} features, and the limit is {MAX_FEATURES:,}. Such records count in the four "
            f"rates, but no drift can be confirmed on them: {FEWER_FEATURES}."
        )
    classes: dict[str, set[object]] = {}
    for record in records:
        classes.setdefault(record.model, set()).update({record.label, record.prediction} - {NO_LABEL})
    if (most := max(map(len, classes.values()), default=0)) > MAX_CLASSES:
        yield f"{len(records):,} records have {most:,} classes, and the limit is {MAX_CLASSES}: {FEWER_CLASSES}."
