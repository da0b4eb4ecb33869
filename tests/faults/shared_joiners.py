"""Joiners that share their partitions, after an upgrade and under faults. Too long for `make test`.

python -m pytest tests/faults/shared_joiners.py     (SEED in the environment picks the faults)
"""

import os
import random
import signal
import subprocess

from streamproc.kafka.connection import Connection
from tests.compatibility.released import COMMIT
from tests.joiner.late import late_stream
from tests.support.checkout import ROOT
from tests.support.harness import read_topic
from tests.workers.join.test_sharing import KeyedJoin, by_one_joiner

FAULTS = ("kill", "kill", "stop", "freeze", "add")
ROUNDS, MESSAGES_PER_ROUND, WAIT_SECONDS = 2 + 2 * len(FAULTS), 6000, 1000


def test_joiners_write_the_pairs_of_one(connection, topic, tmp_path):
    seed = int(os.environ.get("SEED", "1"))
    generator, count = random.Random(seed), ROUNDS * MESSAGES_PER_ROUND
    # No two have the same time, so that there is one right order. About half of the labels come too late.
    stream = [(n, *each[1:]) for n, each in enumerate(late_stream(count, count, seed=seed).messages[:count], 1)]
    rounds = (stream[first : first + MESSAGES_PER_ROUND] for first in range(0, count, MESSAGES_PER_ROUND))
    options = "--join-wait", f"{WAIT_SECONDS}s", "--batch-size", "100"
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT, "streamproc"])
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)

    with KeyedJoin(connection, topic, tmp_path) as join:

        def feed_until_work_begins():
            before = len(join.joined())
            join.feed(next(rounds))
            join.wait_until(lambda: len(join.joined()) > before)

        join.environment = {"PYTHONPATH": str(tmp_path)}
        released = join.joiner(*options)
        join.wait_until(lambda: "joining" in join.log(released))
        join.environment = {}
        joiners = [join.joiner(*options), join.joiner(*options)]
        join.wait_until(lambda: all("standing by" in join.log(each) for each in joiners))
        feed_until_work_begins()
        released.kill()
        released.wait()
        joiners.append(join.joiner(*options))  # It takes up the released store.
        join.wait_until(lambda: "standing by" in join.log(joiners[-1]) or "joining" in join.log(joiners[-1]))
        join.feed(next(rounds))

        for fault in generator.sample(FAULTS * 2, 2 * len(FAULTS)):
            join.wait_until(lambda: join.shares(*joiners))
            feed_until_work_begins()
            victim = joiners.pop(generator.randrange(len(joiners)))
            if fault == "kill":
                victim.kill()
            elif fault == "stop":
                join.stop(victim)
            elif fault == "freeze":
                victim.send_signal(signal.SIGSTOP)
                if len(joiners) < 2:
                    joiners.append(join.joiner(*options))
                join.wait_until(lambda: join.shares(*joiners))
                victim.send_signal(signal.SIGCONT)
            if fault in ("freeze", "add"):
                joiners.append(victim)
            while len(joiners) > 3:
                joiners.pop(0).kill()
            if len(joiners) < (3 if fault == "add" else 2):
                joiners.append(join.joiner(*options))

        expected, _ = by_one_joiner(stream, 1000 * WAIT_SECONDS)
        join.wait_until(lambda: join.shares(*joiners) and len(join.joined()) >= sum(map(len, expected.values())))
        join.wait_until(lambda: not any(join.total(each, "lag_offsets") for each in joiners))
        assert {n: list(log.values()) for n, log in read_topic(connection, topic).items()} == expected
        assert not join.events("dead-letters")


def test_without_the_rights_to_share_one_joiner_works_and_with_them_both_do(secured_kafka, topic, tmp_path):
    kafka, group, stream = secured_kafka, f"streamproc.{topic}.joiner", late_stream(9000, 9000, seed=1, delay=200)
    login = kafka.add_user(topic)
    written = ("", ".streamproc.joiner-state", ".candidates", ".alerts", ".drifts", ".models", ".dead-letters")
    for suffix in written:
        kafka.allow(topic, "TOPIC", topic + suffix, "READ", "WRITE", "CREATE")
    kafka.allow(topic, "TOPIC", f"{topic}-", "READ", pattern="PREFIXED")
    kafka.allow(topic, "GROUP", "streamproc.", "READ", pattern="PREFIXED")
    kafka.allow(topic, "TRANSACTIONAL_ID", group, "WRITE")
    lacking = [
        lambda: kafka.allow(topic, "TRANSACTIONAL_ID", f"{group}.", "WRITE", pattern="PREFIXED"),
        lambda: kafka.allow(topic, "TOPIC", f"{topic}.streamproc.joiner-plan", "READ", "WRITE", "CREATE"),
    ]

    with KeyedJoin(Connection(broker=kafka.address("PLAINTEXT")), topic, tmp_path) as join:
        join.environment = {f"STREAMPROC_{name.upper()}": str(value) for name, value in login.items()}

        def two_joiners_on(messages):
            pair = [join.joiner("--broker", login["broker"], "--batch-size", "500") for _ in range(2)]
            join.wait_until(lambda: all("Ready" in join.log(each) for each in pair))
            join.feed(messages)
            return pair

        for grant, messages in zip(lacking, (stream.messages[:6000], stream.messages[6000:12_000]), strict=True):
            pair = two_joiners_on(messages)
            join.wait_until(lambda pair=pair: "One joiner does all the work" in "".join(map(join.log, pair)))
            for each in pair:
                join.stop(each)
            grant()
        pair = two_joiners_on(stream.messages[12_000:])
        join.wait_until(lambda: join.shares(*pair) and len(join.joined()) >= len(stream.pairs))
        assert ({each["id"]: each for each in join.joined()}, len(join.joined())) == (stream.pairs, len(stream.pairs))
