"""What an operator sees of a worker: metrics, health, lag in Kafka's own tools, and restarts with other settings."""

import json
import re
import shutil
import socket
import subprocess
from collections import Counter

from confluent_kafka import Producer

from streamproc.events import Rates
from streamproc.kafka.topics import ensure_input_topic
from streamproc.monitor.stream import StreamStatus
from streamproc.workers import health
from streamproc.workers.health import READY, Board, Report, families_of
from streamproc.workers.metrics import MAX_LABELLED_STREAMS, METRICS, Metrics
from streamproc.workers.options import HttpOptions
from streamproc.workers.routes import serving
from tests.streams import as_messages, drifting_stream
from tests.support.checkout import ROOT
from tests.support.harness import PATIENCE, get, run


def test_one_address_shows_both_processes(deployment, connection, topic):
    ensure_input_topic(connection, topic, 1)
    model = 'a "name"\nstreamproc_ready 7'
    deployment.send(0, [*drifting_stream(4000, (3000,), seed=21, model=model), {"unusable": 1}])
    worker = deployment.start("worker", "--log-format", "json")
    routes = deployment.routes(worker)
    assert routes.startswith("http://127.0.0.1:")
    assert (get(routes + "/livez")[0], get(routes + "/readyz")[0]) == (200, 503)
    deployment.drain()
    assert get(routes + "/readyz") == (200, '{"monitor":"ready","validator":"ready","pool":"ready"}\n')

    def values(name, by="role"):
        samples = (Counter({each.labels[by]: each.value}) for each in deployment.samples(worker, name))
        return sum(samples, Counter())

    outputs = "alerts", "candidates", "models", "incidents", "dead-letters"
    published = Counter(event["type"] for event in deployment.events(*outputs))
    deployment.wait_until(lambda: values("streamproc_events_total", "type") == published)
    deployment.wait_until(lambda: values("streamproc_records_total") == {"monitor": 4000})
    deployment.wait_until(lambda: not values("streamproc_lag_offsets"))
    assert values("streamproc_dead_letters_total") == {"monitor": 1}
    assert values("streamproc_stream_records", "model") == {model: 4000}
    assert sum(values("streamproc_test_seconds_count", "stage").values()) == published["candidate"]
    rates = values("streamproc_rate", "rate")
    assert rates.keys() == {"tpr", "tnr", "ppv", "npv"}
    assert all(0.35 < rate < 0.75 for rate in rates.values())
    assert values("streamproc_ready") == {"monitor": 1, "pool": 1, "validator": 1}
    shown = re.findall(r"^# TYPE streamproc_(\w+)", get(routes + "/metrics")[1], re.MULTILINE)
    # Every record has its label, so nothing is estimated. None has a score or a version.
    unused = "estimate", "measure", "version"
    assert sorted(shown) == sorted(metric.name for metric in METRICS if not metric.name.startswith(unused))
    assert [get(routes + path)[0] for path in ("/", "/table/", "/table/state/")] == [404] * 3
    deployment.stop(worker)
    assert {json.loads(line)["role"] for line in deployment.log(worker).splitlines()} == {
        "monitor",
        "pool",
        "validator",
    }


def test_sigterm_commits_and_other_settings_carry_the_state_over(deployment, connection, topic):
    ensure_input_topic(connection, topic, 1)
    messages = as_messages(drifting_stream(6000, (4000,), seed=22))
    producer = Producer(connection.confluent() | {"transactional.id": topic})
    producer.init_transactions(60)

    def send(part, end):
        producer.begin_transaction()
        for message in part:
            producer.produce(topic, message)
        producer.flush(30)
        end(30)

    def work_and_stop(records, *flags):
        worker = deployment.start("worker", "--role", "monitor", "--checkpoint-seconds", 3600, *flags)
        for name, value in (("streamproc_stream_records", records), ("streamproc_lag_offsets", 0)):
            deployment.wait_until(
                lambda n=name, v=value: [each.value for each in deployment.samples(worker, n, role="monitor")] == [v]
            )
        deployment.stop(worker)
        return deployment.log(worker)

    send(messages[:3000], producer.commit_transaction)
    send(messages[:50], producer.abort_transaction)
    assert "WARNING" not in work_and_stop(3000)
    assert deployment.committed("monitor") == [3052]
    if shutil.which("java") and shutil.which("mvn"):
        assert lags_in_kafkas_tool(connection, f"streamproc.{topic}.monitor") == ["0"]

    send(messages[3000:], producer.commit_transaction)
    output = work_and_stop(6000, "--decays", "0.95,0.99", "--false-alarm-every", 100_000)
    assert "the decays changed, so the decayed rates were reset. The baseline is kept" in output
    assert "from offset 3000" in output
    assert any(4052 < event["detected_offset"] < 4300 for event in deployment.events("alerts"))


def lags_in_kafkas_tool(connection, group):
    def output(*command):
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=PATIENCE).stdout

    classpath = output(ROOT / "deploy" / "local-kafka", "--classpath").strip()
    tool = (
        "java",
        "-XX:TieredStopAtLevel=1",
        "-cp",
        classpath,
        "org.apache.kafka.tools.consumer.group.ConsumerGroupCommand",
    )
    table = output(*tool, "--bootstrap-server", connection.broker, "--describe", "--group", group)
    header, *rows = (line.split() for line in table.splitlines() if line.startswith(("GROUP", group)))
    return [row[header.index("LAG")] for row in rows]


def test_a_port_that_was_asked_for_and_is_taken_is_one_line(dead_broker):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("worker", "--broker", dead_broker, "--topic", "scores", "--http-port", taken.getsockname()[1])
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: cannot serve metrics on 127.0.0.1")


def test_each_process_must_be_ready_and_none_silent(monkeypatch):
    board = Board(["monitor", "validator"])
    with serving(board, HttpOptions(http_port=0)) as routes:

        def statuses():
            return get(routes + "/livez")[0], get(routes + "/readyz")[0]

        board.post(Report("monitor", READY))
        board.post(Report("validator", "recovering"))
        assert statuses() == (200, 503)
        board.post(Report("validator", READY))
        assert statuses() == (200, 200)
        monkeypatch.setattr(health, "SILENCE_SECONDS", 0)
        assert statuses() == (503, 503)


def test_labels_are_bounded_and_go_with_their_partition():
    def series(name):
        return [
            labels for found, *_, samples in families_of(metrics.registry) if found == name for _, labels, _ in samples
        ]

    metrics, rates = Metrics(), Rates(tpr=1, tnr=1, ppv=1, npv=None)
    metrics.show_streams({0: {f"model {size}": StreamStatus(size, rates, 0) for size in range(1000)}})
    assert len(series("streamproc_rate")) == 3 * MAX_LABELLED_STREAMS
    assert {"partition": "0", "model": "model 999"} in series("streamproc_stream_records")
    metrics.show_streams({})
    assert series("streamproc_rate") == series("streamproc_streams") == []
