"""News for an incident travels as a candidate with nothing to test, since its topic holds no other type of event."""

from collections.abc import Sequence
from typing import Any

from streamproc.events import Candidate, Rates, Window
from streamproc.records import Label

_NO_RATES = Rates(tpr=None, tnr=None, ppv=None, npv=None)


def report(offset: int, classes: Sequence[Label], **fields: Any) -> Candidate:
    """As of the record at `offset`. `fields` are the id, the stream, and the `level` or the `concern`."""
    window = Window(first_offset=offset, last_offset=offset, label_counts=[0] * len(classes))
    return Candidate(
        **fields,
        model_version=None,
        detected_offset=offset,
        change_offset=offset,
        issued_offset=offset,
        positive_label=classes[0],
        classes=list(classes),
        rates_before=_NO_RATES,
        rates_after=_NO_RATES,
        stage="refine",
        before=window,
        after=window,
        block_length=1,
        moved=[],
        rates_confirmed=False,
        rates_refuted=False,
        direction="mixed",
        continues=None,
        source_ended=False,
        is_report=True,
    )
