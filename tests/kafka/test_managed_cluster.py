"""Two Apache Kafka brokers, whose default is one replica, under a topic policy."""

import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import NewTopic

from streamproc.decoding.decoder import Decoder
from streamproc.joiner.fields import fields_through
from streamproc.kafka.connection import BrokerError
from streamproc.kafka.inspector import Inspector
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.topics import Cluster, ensure_input_topic, ensure_output_topics, ensure_state_topic
from streamproc.workers.join.agent import JoinAgent
from streamproc.workers.join.options import JoinOptions
from streamproc.workers.options import WorkerOptions
from streamproc.workers.pooling import prepare_pooling
from tests.support.checkout import ROOT, do_without
from tests.support.node import Node, free_port

pytestmark = [pytest.mark.long, pytest.mark.service]


def options(*properties):
    shared = ("broker.heartbeat.interval.ms=500", "broker.session.timeout.ms=4000")
    return [part for each in (*shared, *properties) for part in ("--set", each)]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    if not all(map(shutil.which, ("java", "javac", "mvn"))):
        do_without("needs Apache Kafka with a topic policy: install a JDK 17 and Maven")
    classes, one, two = (tmp_path_factory.mktemp(name) for name in ("policy", "first", "second"))
    jars = subprocess.check_output([ROOT / "deploy" / "local-kafka", "--classpath"], text=True).strip()
    source = Path(__file__).with_name("SegmentPolicy.java")
    subprocess.run(["javac", "-proc:none", "-cp", jars, "-d", classes, source], check=True)
    controller, port = free_port(), free_port()
    leading = ["--controller-port", str(controller), *options("create.topic.policy.class.name=SegmentPolicy")]
    following = options(
        "process.roles=broker",
        "node.id=2",
        f"listeners=PLAINTEXT://127.0.0.1:{port}",
        f"controller.quorum.voters=1@127.0.0.1:{controller}",
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CLASSPATH", str(classes))
        with Node(one, options=leading) as first:
            (two / "log").mkdir()
            identity = f"version=1\nnode.id=2\ncluster.id={first.admin.list_topics(timeout=30).cluster_id}\n"
            (two / "log" / "meta.properties").write_text(identity)
            with Node(two, port, following) as second:
                yield SimpleNamespace(connection=first.connection, admin=first.admin, second=second)


def replicated(pair, topic):
    """One partition, led by the second broker."""
    pair.admin.create_topics([NewTopic(topic, 1, replica_assignment=[[2, 1]])])[topic].result(30)
    ensure_input_topic(pair.connection, topic, 1)


def test_every_topic_is_replicated_as_the_input_is(pair, topic):
    replicated(pair, f"{topic}-predictions")
    replicated(pair, f"{topic}-labels")
    join = JoinOptions(predictions_topic=f"{topic}-predictions", labels_topic=f"{topic}-labels")
    fields_of = fields_through(Decoder.plain(), Decoder.plain())
    JoinAgent(pair.connection, topic, WorkerOptions(), join, fields_of)._create_topics()
    assert prepare_pooling(pair.connection, topic, "g", ["pool", "validator"]) == []
    ensure_state_topic(pair.connection, f"{topic}.g.monitor-state", topic)
    names = [name for name in pair.admin.list_topics(timeout=30).topics if name.startswith(topic)]
    assert [Cluster(pair.connection).replicas(name) for name in names] == [2] * 13


def test_the_option_wins_and_doctor_finds_too_few_replicas(run, pair, topic):
    replicated(pair, topic)
    ensure_output_topics(pair.connection.model_copy(update={"replication_factor": 1}), topic)
    doctor = "doctor", "--broker", pair.connection.broker, "--topic", topic, "--no-pool"
    assert f"'{topic}.alerts' has a replication factor of 1, and the input has 2" in run(*doctor).out
    assert "replication factor of" not in run(*doctor, "--replication-factor", 1).out


def test_a_refused_preference_is_left_out_and_the_others_are_kept(run, pair, topic):
    ensure_input_topic(pair.connection, topic, 1)
    result = run("doctor", "--broker", pair.connection.broker, "--topic", topic)
    assert (result.status, "segment.bytes" in result.out) == (0, False), result.out
    ensure_state_topic(pair.connection, f"{topic}.state", topic)
    config = Inspector(pair.connection).config(f"{topic}.state")
    kept = [config[key] for key in ("cleanup.policy", "segment.ms", "max.message.bytes")]
    assert kept == ["compact", "60000", "8388608"]
    assert int(config["segment.bytes"]) >= 52_428_800


def test_compaction_is_never_left_out(pair, topic):
    ensure_input_topic(pair.connection, topic, 1)
    with pytest.raises(BrokerError, match=r"cleanup\.policy=compact.*no compaction here"):
        ensure_state_topic(pair.connection, f"plain-{topic}", topic)


def test_reads_and_lookups_outlive_their_leader(pair, topic):
    replicated(pair, topic)
    with Publisher(pair.connection) as publisher:
        for _ in range(300):
            publisher.send(topic, bytes(100_000))  # More than a reader fetches ahead.
    with TopicReader(pair.connection, topic) as reader, TopicReader(pair.connection, topic) as other:
        assert other.spans("1h") == {0: range(300)}
        batches = reader.batches(0, range(300), 10)
        offsets, _ = next(batches)
        pair.second.kill()
        assert other.spans("1h") == {0: range(300)}
        assert offsets + [offset for batch, _ in batches for offset in batch] == list(range(300))
