"""Reads either side of a join through the team's field mapping."""

from typing import Any

from streamproc.decoding.decoder import Decoder
from streamproc.joiner.joiner import FieldsOf, Side
from streamproc.records import Value


def fields_through(predictions: Decoder, labels: Decoder, *, always: bool = False) -> FieldsOf:
    """The joiner maps each side as it arrives, and so writes standard records."""

    def fields_of(side: Side, value: Value) -> dict[str, Any]:
        decoder = labels if side == "labels" else predictions
        fields = decoder.fields(value)
        if decoder.format.is_plain and not always:
            return fields if decoder.is_plain else decoder.with_segments(fields)
        record = decoder.mapped(fields)
        if side == "labels":
            return record | {"label": decoder.label(record.get("label"))}
        return record | {"prediction": decoder.prediction(record.get("prediction"))}

    return fields_of
