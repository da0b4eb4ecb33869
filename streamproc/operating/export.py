"""Writes an incident's labelled records, from all partitions, as one table."""

import csv
import heapq
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import IO, Any, Literal

from pydantic import Field

from streamproc.control import EVERY_MODEL, iso_time
from streamproc.decoding.batch import Batch
from streamproc.decoding.decoder import SAMPLE_RECORDS, Decoder
from streamproc.events import Count, Event, Incident, event_id
from streamproc.kafka.connection import Connection
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.record_times import RecordTimes
from streamproc.kafka.topics import Cluster
from streamproc.learning.table import flattened
from streamproc.operating.saved import Refused
from streamproc.records import WEIGHT_FIELD, Record
from streamproc.support.text import inert

_BATCH = 5000
_OWN_COLUMNS = ("time", "model_version", "score", "prediction", WEIGHT_FIELD, "label")

Row = dict[str, Any]


class Export(Event):
    """What `export` has written."""

    type: Literal["export"] = "export"
    incident_id: str = Field(description="Whose records they are.")
    path: str = Field(description="The file.")
    records: Count = Field(description="Its rows.")
    features: list[str] = Field(description="Those of its columns that are features.")
    warnings: list[str] = Field(description="Why it may be unfit to train on.")


def export_records(connection: Connection, incident: Incident, decoder: Decoder, path: Path | None) -> Export:
    """Up to its resolution if it has recovered, and else up to now."""
    path = path or Path(incident.incident_id + (".parquet" if find_spec("pyarrow") else ".csv"))
    if (ending := path.suffix.lower()) not in (".parquet", ".csv"):
        raise Refused(f"the file's name must end in .parquet or .csv: {path}")
    if ending == ".parquet" and not find_spec("pyarrow"):
        raise Refused("Parquet needs an extra: pip install 'streamproc[parquet]'")
    if incident.change_timestamp is None or incident.model == EVERY_MODEL:
        raise Refused("it is not known at which record this incident began: it is of no model, or of an older release")
    warnings = ["Its cause is a data fault, which is to be repaired and not learnt."] * (incident.cause == "data_fault")
    kinds, count = dict[str, set[type]](), 0
    # Every column and its type must be known before the first row is written.
    with TopicReader(connection, incident.topic) as reader, tempfile.TemporaryFile() as spool:
        rows = _rows(reader, connection, incident, decoder, warnings)
        while chunk := list(islice(rows, _BATCH)):
            for row in chunk:
                for name, cell in row.items():
                    kinds.setdefault(name, set()).add(type(cell))
            pickle.dump(chunk, spool)
            count += len(chunk)
        if not count:
            raise Refused(f"'{incident.topic}' has no labelled record of this model since the change")
        features = [name for name in kinds if name not in _OWN_COLUMNS]
        columns = {name: kinds[name] - {type(None)} for name in (*features, *_OWN_COLUMNS) if name in kinds}
        partial = path.with_name(f".{path.name}.partial")
        try:
            (_write_parquet if ending == ".parquet" else _write_csv)(partial, columns, _chunks(spool))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    told = {"incident_id": incident.incident_id, "path": str(path), "features": features, "warnings": warnings}
    return Export(id=event_id("export", incident.incident_id, count), records=count, **told)


def _rows(
    reader: TopicReader, connection: Connection, incident: Incident, decoder: Decoder, warnings: list[str]
) -> Iterator[Row]:
    since, until = incident.change_timestamp or 0, float("inf")
    held = reader.spans()
    # The demo's stand-in for Kafka cannot look a time up.
    spans = held if Cluster(connection).is_embedded(incident.topic) else reader.spans(iso_time(since))
    with closing(RecordTimes(connection, incident.topic)) as times:
        if incident.resolution == "recovered":
            until = 1000 * (times.at(incident.partition, incident.offset) or until) + 0.5
    if any(span and 0 < held[number].start == span.start for number, span in spans.items()):
        warnings.append("Kafka may have deleted the first records since the change.")
    if incident.loss:
        decoder.tasks.settle(incident.model, is_regression=any(each.name == "bias" for each in incident.measures))
    for number, span in spans.items():
        decoder.guess_tasks(
            value for _, value in islice(reader.read(number, span.start, span.stop - 1), SAMPLE_RECORDS)
        )

    def of_partition(number: int) -> Iterator[tuple[int, Row]]:
        for offsets, values, timestamps in reader.timed_batches(number, spans[number], _BATCH):
            batch, stamps = Batch.of(offsets, decoder.records(values)), dict(zip(offsets, timestamps, strict=True))
            for offset, record in batch.records():
                if record.model == incident.model and since <= stamps[offset] <= until:
                    yield stamps[offset], _row(record)

    for _, row in heapq.merge(*map(of_partition, spans), key=lambda each: each[0]):
        yield row


def _row(record: Record) -> Row:
    (cells,) = flattened([record.features or {}])
    features = cells if isinstance(cells, dict) else {str(place): cell for place, cell in enumerate(cells)}
    label, prediction = record.numbers or (record.label, record.prediction)
    score = record.score if isinstance(record.score, float) else None
    weight = None if record.weight == 1 else record.weight
    own = zip(_OWN_COLUMNS, (record.time, record.model_version, score, prediction, weight, label), strict=True)
    named = {f"features.{name}" if name in _OWN_COLUMNS else str(name): cell for name, cell in features.items()}
    return named | {name: cell for name, cell in own if cell is not None}


def _chunks(spool: IO[bytes]) -> Iterator[list[Row]]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield [{WEIGHT_FIELD: 1.0} | row for row in pickle.load(spool)]


def _write_csv(path: Path, columns: dict[str, set[type]], chunks: Iterator[list[Row]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(inert, columns))
        writer.writerows([inert(row.get(name)) for name in columns] for chunk in chunks for row in chunk)


def _write_parquet(path: Path, columns: dict[str, set[type]], chunks: Iterator[list[Row]]) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    types = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}
    # A column of mixed cells takes the narrowest type that holds them all.
    kinds = {
        name: next((kind for n, kind in enumerate(types) if own <= {*list(types)[: n + 1]}), str)
        for name, own in columns.items()
    }

    def column(name: str, chunk: list[Row]) -> list[Any]:
        cells = (None if (cell := row.get(name)) is None else kinds[name](cell) for row in chunk)
        if kinds[name] is str:
            return [cell and cell.encode(errors="replace").decode() for cell in cells]
        return [cell if cell is None or kinds[name] is not int or abs(cell) < 2**63 else None for cell in cells]

    schema = pa.schema([(name.encode(errors="replace").decode(), types[kind]) for name, kind in kinds.items()])
    with parquet.ParquetWriter(path, schema) as writer:
        for chunk in chunks:
            writer.write_table(pa.table([column(name, chunk) for name in kinds], schema=schema))
