"""A regression and a click model, whose clicks come late, share a topic."""

import json

from streamproc.demo.history import CHANGE_ROW, adverts, deliveries
from streamproc.kafka.topics import ensure_input_topic
from tests.support.harness import read_topic, replay, verdicts
from tests.workers.join.test_on_kafka import Join

FIRST = CHANGE_ROW - 4000


def standard(row, model, *own):
    return {name: row[name] for name in own} | {
        "model": model,
        "features": {name: cell for name, cell in row.items() if name not in (*own, "id", "time")},
    }


def test_both_give_the_events_of_their_replay_through_a_kill(connection, topic, tmp_path):
    messages = []
    for tick, (shown, click) in enumerate(list(adverts())[FIRST:]):
        shown["prediction"] = shown.pop("probability")
        messages.append((tick, "predictions", standard(shown, "clicks", "id", "prediction")))
        messages += [(tick + 90, "labels", {"id": shown["id"], "label": 1})] if click else []
    ends = [(9000, "labels", {"id": f"moves the time on {n}", "label": 1}) for n in range(20)]
    trips = [standard(row, "trips", "label", "prediction") for row in list(deliveries())[FIRST:]]
    budget = "--false-page-days", 0.0001  # Days pass in seconds here.
    with Join(connection, topic, tmp_path) as join:
        ensure_input_topic(connection, topic, 1)
        join.send(0, trips[:3000])
        join.feed(sorted(messages, key=lambda each: each[0]) + ends)
        join.joiner("--missing-label", 0, "--join-wait", "2m", "--join-idle", "1s")
        worker = join.start("worker", *budget)
        join.wait_until(lambda: join.committed("monitor")[0] >= 3000)
        worker.kill()
        worker = join.start("worker", *budget)
        join.wait_until(lambda: len(join.joined()) == 3000 + len(trips))
        join.send(0, trips[3000:])
        join.drain()
        last = max(read_topic(connection, topic)[0])
        live, replayed = join.events("alerts", "dead-letters"), replay(join.address, *budget)
        told = [each for each in join.events("incidents") if each["changed"] != ["remedy"]]
        losses = join.wait_until(lambda: len(found := join.samples(worker, "streamproc_loss")) == 2 and found)
    assert verdicts(live, 0, last) == verdicts([each for each in replayed if each["type"] != "model"], 0, last)
    assert {each["model"] for each in live if each["type"] == "drift"} == {"clicks", "trips"}
    again = [each for each in replayed if each["type"] == "incident" and each["changed"] != ["remedy"]]
    assert sorted(map(json.dumps, told)) == sorted(map(json.dumps, again))
    measures = {("clicks", "log_loss"), ("trips", "absolute_error")}
    assert {(each["model"], each["loss"]["name"]) for each in told if each["pages"]} == measures
    assert {(each.labels["model"], each.labels["measure"]) for each in losses} == measures
