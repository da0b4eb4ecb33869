"""Faults under a live feed. STREAMPROC_TEST_FAULTS asks for a longer run, and STREAMPROC_TEST_SEED for another one."""

import os
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.harness import print_table
from streamproc.settings import Settings
from tests.faults.brokers import TARGETS, Brokers
from tests.faults.feed import Feed
from tests.faults.fleet import ROLES, Fleet
from tests.faults.oracle import check_against_replay
from tests.faults.supervisor import Supervisor
from tests.support.harness import Deployment, read_topic

pytestmark = [pytest.mark.long, pytest.mark.service]

SETTINGS = {
    "estimator": "tests.faults.gated.GatedClassifier",
    "permutations": 199,
    "test_level": 0.05,
    "kernel": "linear",
    "adaptation": "asvm",
}
# A broker that is killed leaves records and transactions under way for longer than the default allows.
POOL_WAIT_SECONDS = 15
PARTITIONS = 3
EITHER_ROLE = ("kill", "kill_while_recovering", "join_and_leave", "freeze", "refuse_sends")
# The faults of one round happen side by side, each under the name of what it strikes.
SHORT_RUN = (
    {"monitor": "kill_mid_warning", "validator": "kill_mid_test", "input's leader": "kill"},
    {"monitor": "kill_mid_window", "validator": "slow_test"},
    {"monitor": "freeze", "validator": "freeze", "groups' coordinator": "freeze"},
    {"monitor": "refuse_sends", "validator": "join_and_leave", "digests' leader": "restart"},
    {"input": "add_partition"},
)


def plan(faults, generator):
    rounds = list(SHORT_RUN)
    while sum(map(len, rounds)) < faults:
        monitor = generator.choice((*EITHER_ROLE, "kill_mid_warning", "kill_mid_window"))
        validator = generator.choice((*EITHER_ROLE, "kill_mid_test", "slow_test"))
        rounds.append({"monitor": monitor, "validator": validator})
        # A slow test must cause no rebalance, and the loss of a broker may cause one.
        if validator != "slow_test":
            rounds[-1][generator.choice(list(TARGETS))] = generator.choice(("kill", "freeze", "restart"))
    return rounds


def test_the_events_equal_those_of_an_undisturbed_replay(cluster, topic, tmp_path):
    seed = int(os.environ.get("STREAMPROC_TEST_SEED", 0))
    generator, settings, started = random.Random(seed), Settings(**SETTINGS), time.monotonic()
    rounds = plan(int(os.environ.get("STREAMPROC_TEST_FAULTS", 0)), generator)
    flags = [part for name, value in SETTINGS.items() for part in ("--" + name.replace("_", "-"), value)]
    flags += ["--pool-wait-seconds", POOL_WAIT_SECONDS]
    # A short run needs its drifts soon. In a long one, a busy machine's validators would fall far behind that pace.
    tick_records = 80 if len(rounds) == len(SHORT_RUN) else 40
    brokers = Brokers(cluster, topic)
    brokers.create_input(PARTITIONS)

    with Deployment(cluster.connection, topic, tmp_path) as deployment:
        supervisor = Supervisor(deployment, flags, seed)
        feed = Feed(cluster.connection, topic, settings, seed, PARTITIONS, tick_records)
        with feed, ThreadPoolExecutor() as pool:
            fleet = Fleet(brokers, deployment, supervisor, feed, tmp_path / "gate")
            for role in 2 * ROLES:
                supervisor.start(role)
            for faults in [*rounds, {}]:
                for role in ROLES:
                    fleet.settle(role)
                brokers.settle()
                print(time.strftime("%X"), f"{time.monotonic() - started:4.0f} s", faults or "done", flush=True)
                running = [
                    pool.submit(
                        getattr(brokers if of in TARGETS else fleet, fault), of, random.Random(generator.random())
                    )
                    for of, fault in faults.items()
                ]
                for fault in running:
                    fault.result()
        for agent in ("monitor", "pool", "validator"):
            fleet.drain(agent)
        provoked = len(supervisor.exits)
        with ThreadPoolExecutor() as pool:
            assert all(pool.map(supervisor.stop, [worker for role in ROLES for worker in supervisor.workers(role)]))

    log = read_topic(cluster.connection, topic)
    records, events, repeats = check_against_replay(deployment, settings, log, log)
    assert records == feed.usable
    assert min(events[kind] for kind in ("suspected", "drift", "model", "dead_letter")) >= 10
    assert feed.aborted_batches

    injected = Counter((fault, of) for faults in rounds for of, fault in faults.items())
    print_table(["fault", "of", "times"], [[*fault, count] for fault, count in sorted(injected.items())])
    print_table(["event", "equal to the replay's"], sorted(events.items()))
    print_table(
        ["seed", "faults", "aborted batches", "records", "events", "repeats dropped", "exits"],
        [[seed, injected.total(), feed.aborted_batches, records.total(), events.total(), repeats, provoked]],
    )
    # Last, so that a run with such an exit still tells whether an event was lost.
    assert not fleet.unprovoked_exits()
    assert not supervisor.exits[provoked:], "with all brokers back, a stop must be clean"
