"""The limits on a table's width and on the length of its rows."""

from streamproc.decoding.limit_advice import FEWER_FEATURES
from streamproc.decoding.options import EVERY_FIELD, InputFormat
from streamproc.files.errors import SourceError
from streamproc.files.lines import CutLine
from streamproc.support.limits import MAX_CLASSES, MAX_FEATURES, MAX_RECORD_BYTES

# Columns that may turn out to be no features: a score for each class, and as many again for labels, ids and times.
_OTHER_COLUMNS = 2 * MAX_CLASSES
_SURELY_SHORT = MAX_RECORD_BYTES // 4  # In characters, since UTF-8 takes at most four bytes for one.


def check_width(width: int, given: InputFormat) -> None:
    """Before any row is judged, which would take minutes. A table just beyond the limit gets a warning later."""
    are_chosen = given.features and EVERY_FIELD not in given.features
    if not are_chosen and width - len(given.ignore) > MAX_FEATURES + _OTHER_COLUMNS:
        raise SourceError(
            f"the table has {width:,} columns, and the limit is {MAX_FEATURES:,} features: {FEWER_FEATURES}"
        )


def is_too_long(text: str) -> bool:
    if isinstance(text, CutLine):
        return True
    return len(text) > _SURELY_SHORT and len(text.rstrip("\r\n").encode(errors="replace")) > MAX_RECORD_BYTES
