"""A second reading of a message that is no standard record, by the usual names and forms.

Only what was refused comes here, so standard records pay nothing. It takes no options and remembers nothing, so every
process reads a message alike.
"""

from collections.abc import Collection, Sequence

from streamproc.decoding.decoder import Decoder
from streamproc.records import NO_LABEL, BadRecord, Record, Value, decode_record, parse_fields


def mended(
    values: Sequence[Value], refused: Collection[int], scored: bool, labels_optional: bool
) -> Sequence[Value] | None:
    """The values, with those at the `refused` places read anew. None if nothing changes."""
    from streamproc.decoding.scanner import Scan  # It loads numba, which --help does without.

    decoder, changed = Decoder.plain(labels_optional), None
    if len(refused) == len(values) and isinstance(values, Scan):
        return decoder.all_guessed(values.values, scored)
    for place in refused:
        if (record := decoder.guessed(value := values[place], scored)) is not value:
            changed = changed or list(values)
            changed[place] = record
    return changed


def read_record(value: Value, labels_optional: bool = False) -> Record:
    """As `decode_record`, with the second reading."""
    try:
        return decode_record(value, labels_optional)
    except BadRecord:
        return decode_record(Decoder.plain(labels_optional).guessed(value, True), labels_optional)


def window_record(value: Value) -> Record:
    """With its label wherever a monitor may have found one, and else with none. Raises BadRecord."""
    record = read_record(fields := parse_fields(value), labels_optional=True)
    if record.label == NO_LABEL and "label" not in fields:
        return decode_record(Decoder.plain(True).guessed(fields, True), True)
    return record
