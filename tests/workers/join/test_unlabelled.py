import json
from collections import Counter

import pytest

from streamproc.kafka.topics import ensure_input_topic
from tests.joiner.late import late_stream
from tests.workers.join.test_on_kafka import Join


@pytest.mark.long
def test_each_prediction_is_written_once_alone_and_once_with_its_label_through_a_kill(connection, topic, tmp_path):
    stream = late_stream(1500, 1500, seed=18, delay=200)
    messages = [(tick, side, fields | {"country": "DE"}) for tick, side, fields in stream.messages]
    options = ["--labels-optional", "--segment-by", "country", "--segment-by", "contry", "--join-period", "5m"]
    options += ["--join-idle", "1s", "--batch-size", "50"]
    with Join(connection, topic, tmp_path) as join:
        ensure_input_topic(connection, topic, 1)
        join.feed(messages[:2000])
        first = join.joiner(*options)
        join.wait_until(lambda: "--segment-by contry" in join.log(first) and len(join.joined()) > 400)
        first.kill()
        first.wait()
        join.feed([*messages[2000:], (5000, "labels", {"id": "moves the time on", "label": 0})])
        second, monitor = join.joiner(*options), join.start("worker", "--role", "monitor", "--labels-optional")
        join.wait_until(lambda: join.total(monitor, "records_total") >= len(stream.pairs))
        join.stop(second)
        written = join.joined()
        assert not join.events("dead-letters")
        assert "refused" not in join.log(monitor)
    assert "--segment-by country" not in join.log(first)
    assert {json.dumps(record.pop("segments")) for record in written} == {'{"country": "DE"}'}
    alone = Counter()
    for record in written:
        alone[record["id"]] += "label" not in record
        assert alone[record["id"]] == 1
    assert len(alone) == 1500
    pairs = [record for record in written if "label" in record]
    assert (len(pairs), {record["id"]: record for record in pairs}) == (len(stream.pairs), stream.pairs)
