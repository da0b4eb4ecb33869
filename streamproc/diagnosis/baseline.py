"""Holds a baseline against a topic's latest records, before a worker starts from it."""

from collections import defaultdict

from streamproc.decoding.decoder import SAMPLE_RECORDS, Decoder
from streamproc.diagnosis.sample import take_sample
from streamproc.kafka.connection import Connection
from streamproc.monitor.sampling import sample_of
from streamproc.pool.baseline import BaselineError, mismatch, read_baseline
from streamproc.records import Record


def check_baseline(connection: Connection, topic: str, decoder: Decoder) -> None:
    """Raises BaselineError."""
    baseline, models = read_baseline(decoder.settings.baseline), defaultdict[str, list[Record]](list)
    for record in take_sample(connection, topic, SAMPLE_RECORDS, decoder).records:
        models[record.model].append(record)
    for name in sorted(baseline.keys() & models.keys()):
        sample = sample_of([record.features for record in models[name]], with_stamps=False)
        features = {each for layout in sample.layouts for each in layout} if sample else set()
        if reason := mismatch(name, baseline[name], features, is_regression=bool(models[name][0].numbers)):
            raise BaselineError(reason)
