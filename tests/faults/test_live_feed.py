"""Faults under a live feed. STREAMPROC_TEST_FAULTS asks for a longer run, and STREAMPROC_TEST_SEED for another one."""

import os
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import print_table
from streamproc.kafka.topics import ensure_input_topic
from streamproc.settings import Settings
from tests.faults.feed import Feed
from tests.faults.fleet import Fleet
from tests.faults.oracle import check_against_replay
from tests.support.harness import read_topic

SETTINGS = {
    "estimator": "tests.faults.gated.GatedClassifier",
    "permutations": 199,
    "test_level": 0.05,
    "kernel": "linear",
    "adaptation": "asvm",
}
# A broker that is killed leaves records and transactions under way for longer than the default allows.
POOL_WAIT_SECONDS = 15
EITHER_ROLE = ("kill", "kill_while_recovering", "join_and_leave", "freeze", "refuse_sends")
# The faults of one round happen side by side. These rounds hold each kind once.
SHORT_RUN = (
    {"monitor": "kill_mid_warning", "validator": "kill_mid_test"},
    {"monitor": "kill_mid_window", "validator": "slow_test"},
    {"monitor": "freeze", "validator": "freeze"},
    {"monitor": "refuse_sends", "validator": "join_and_leave"},
    {"cluster": "restart_broker"},
    {"cluster": "add_partition"},
)


def plan(faults, generator):
    rounds = list(SHORT_RUN)
    while sum(map(len, rounds)) < faults:
        if len(rounds) % 8 == 7:
            rounds.append({"cluster": "add_partition" if len(rounds) == 15 else "restart_broker"})
        else:
            monitor = generator.choice((*EITHER_ROLE, "kill_mid_warning", "kill_mid_window"))
            validator = generator.choice((*EITHER_ROLE, "kill_mid_test", "slow_test"))
            rounds.append({"monitor": monitor, "validator": validator})
    return rounds


def test_the_events_equal_those_of_an_undisturbed_replay(node, deployment, topic, tmp_path):
    seed = int(os.environ.get("STREAMPROC_TEST_SEED", 0))
    generator, settings, injected = random.Random(seed), Settings(**SETTINGS), Counter()
    flags = [part for name, value in SETTINGS.items() for part in ("--" + name.replace("_", "-"), value)]
    flags += ["--pool-wait-seconds", POOL_WAIT_SECONDS]
    ensure_input_topic(node.connection, topic, 3)
    started = time.monotonic()

    with Feed(node.connection, topic, settings, seed, partitions=3) as feed, ThreadPoolExecutor() as pool:
        fleet = Fleet(node, deployment, feed, flags, tmp_path / "gate")
        for role in 2 * list(fleet.workers):
            fleet.start(role, generator)
        for faults in [*plan(int(os.environ.get("STREAMPROC_TEST_FAULTS", 0)), generator), {}]:
            for role in fleet.workers:
                fleet.settle(role)
            print(f"{time.monotonic() - started:4.0f} s", faults or "done", flush=True)
            running = [
                pool.submit(getattr(fleet, fault), role, random.Random(generator.random()))
                for role, fault in faults.items()
            ]
            for fault in running:
                fault.result()
            injected.update((fault, role) for role, fault in faults.items())
    deployment.drain()
    for workers in fleet.workers.values():
        for worker in workers:
            worker.terminate()
    assert all(worker.wait(30) == 0 for workers in fleet.workers.values() for worker in workers)

    log = read_topic(node.connection, topic)
    records, events, repeats = check_against_replay(deployment, settings, log, log)
    assert records == feed.usable
    assert min(events[kind] for kind in ("suspected", "drift", "model", "dead_letter")) >= 10
    assert feed.aborted_batches

    print_table(["fault", "of", "times"], [[*fault, count] for fault, count in sorted(injected.items())])
    print_table(["event", "equal to the replay's"], sorted(events.items()))
    print_table(
        ["seed", "faults", "aborted batches", "records", "events", "repeats dropped"],
        [[seed, injected.total(), feed.aborted_batches, records.total(), events.total(), repeats]],
    )
