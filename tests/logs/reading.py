"""Reads a small log as a replay does, and follows a hint as it is written."""

import csv
import re
import shlex

from streamproc.decoding.advice import sample_refusal_advice, sample_warnings
from streamproc.decoding.batch import Batch
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.files.source import FileSource
from streamproc.settings import Settings
from tests.streams import drifting_stream, write_json_lines

_OPTION = r"--[a-z-]+ (?:'[^']*'|[\w.]*\w)"


def rows(length=120, changes=()):
    """Features, label, prediction, and the probability behind the prediction."""
    for place, record in enumerate(drifting_stream(length, changes)):
        sure = 0.51 + place * 37 % 480 / 1000
        chance = round(sure if record["prediction"] else 1 - sure, 3)
        yield record["features"], record["label"], record["prediction"], chance


def write(path, shape, source=None):
    """`shape` makes a message, or for a .csv a row, from what `rows` gives."""
    messages = [shape(*row) for row in source or rows()]
    if path.suffix != ".csv":
        return write_json_lines(path, messages)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([messages[0], *(message.values() for message in messages)])
    return path


def read(path, options=()):
    """The usable records, and all that is said."""
    given = {flag[2:].replace("-", "_"): value for flag, value in zip(options[::2], options[1::2], strict=True)}
    given |= {name: given[name].split(",") for name in ("features", "score", "ignore") if name in given}
    settings, notes = Settings(positive_label=given.pop("positive_label", None)), []
    decoder = Decoder(InputFormat(**given), settings)
    with FileSource(path, notes.append, decoder) as source:
        values = list(source)
    notes += sample_refusal_advice(values, decoder) + sample_warnings(values, decoder)
    return [record for _, record in Batch.of(range(len(values)), values).records()], "\n".join(notes)


def hinted(said):
    return shlex.split(re.findall(rf"(?:try|pass) ((?:{_OPTION} ?)+)", said)[-1])


def essence(records):
    return [(record.features, record.label, record.prediction) for record in records]


CLEAN = [row[:3] for row in rows()]
