import numpy as np

from streamproc.decoding.batch import Batch, usable_records
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings
from streamproc.validator.windows import collect
from tests.streams import as_messages, drifting_stream


def test_score_and_time_reach_the_windows():
    records = drifting_stream(2500, [2000])
    values = as_messages([record | {"score": place / 4096, "time": place} for place, record in enumerate(records)])
    found = Monitor(Settings(), "t", 0).process(Batch.of(range(2500), values))
    candidate = next(event for event in found if event.type == "candidate")
    windows = collect(candidate, usable_records(enumerate(values)), np.random.default_rng(0))
    assert windows.before
    assert all((row.score, row.time) == (row.offset / 4096, str(row.offset)) for row in windows.before + windows.after)
