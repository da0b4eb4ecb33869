"""Takes each change to Faust out of a copy of the source, and checks that its test then fails.

python -m tests.faults.without_fixes [WORDS OF A FIX]...
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import print_table
from tests.support.checkout import ROOT
from tests.support.node import Node


class Fix(NamedTuple):
    name: str
    test: str
    """Words of the test's name."""
    undo: dict[str, str]
    """Our text in streamproc/workers, and text that behaves as stock Faust does."""


def _unused(method):
    return {f"def {method}(self": f"def unused_{method}(self"}


_ACKS = {"schema=_BatchSchema(), acks=False": "schema=_BatchSchema()"}
FIXES = (
    Fix("a fetch is one event", "a_fetch_is_one_event", {"max_records=most": "max_records=1"}),
    Fix("read_committed", "a_fetch_is_one_event", {'isolation_level="read_committed",': ""}),
    Fix("no folder on disk", "a_fetch_is_one_event", _unused("_create_directories")),
    Fix(
        "resume at the state's offset",
        "a_fetch_is_one_event",
        {"offset for partition, offset in starts.items()": "found[partition][0] or 0 for partition in starts"},
    ),
    Fix("no input during recovery", "recovery_with_a_backlog", {" and not recovering": ""}),
    Fix(
        "a frozen set of partitions",
        "a_pause_during_a_fetch",
        {"frozenset(filter(self._may_deliver, self._active_partitions))": "self._active_partitions"},
    ),
    Fix(
        "no seek during a fetch",
        "a_seek_during_a_fetch",
        {"= asyncio.Lock()\n\n    def _new": "= asyncio.Semaphore(9)\n\n    def _new"},
    ),
    Fix("a rewind is delivered", "slower_than_the_poll", {"self._read_offset.pop(partition, None)": ""}),
    Fix("no poll deadline", "slower_than_the_poll", {"2**31 - 1": "self.app.conf.broker_max_poll_interval * 1000"}),
    Fix(
        "no changelog entry across a rebalance",
        "waits_for_room",
        {"while changelog_queue.full() and": "while False and"},
    ),
    Fix("a paused partition stays paused", "a_queue_that_empties", _unused("on_buffer_full")),
    Fix("no watchdog on idle partitions", "the_watchdog", _unused("verify_event_path")),
    Fix("an exception stops the agent", "an_exception_stops", {"if self.failure is None:": "if True:"}),
    Fix("no ack after an exception", "an_exception_stops", _ACKS),
    Fix("a failed send is fatal", "a_refused_write", {"if error is not None and not failures:": "if False:"}),
    Fix(
        "one commit across gaps",
        "sigterm_commits",
        _ACKS | {"self._client.call_thread(self._client.try_commit, named)": "self.consumer.commit()"},
    ),
    Fix("partition and state stay together", "held_only_with_its_state", {"PartitionAssignor=_Assignor,": ""}),
    Fix(
        "a deposed worker saves nothing",
        "a_deposed_worker",
        {"if not await self._still_owns(moved):": "if False:"},
    ),
    Fix("no topic is created", "asking_about_a_deleted", {"topic_creation=False": "topic_creation=True"}),
    Fix("recovery has no deadline", "without_a_leader", {"super()._wait(coro)": "super()._wait(coro, timeout)"}),
    Fix("a changelog may end in a marker", "ends_in_a_marker", {"if reached >= stop:": "if True:"}),
    Fix("a worker stands by", "with_no_partitions", _unused("on_recovery_completed")),
    Fix("a stop ends while the broker hangs", "a_broker_that_hangs", {", Worker=DaemonThread": ""}),
    Fix("a stop without a broker is quiet", "without_a_broker", _unused("on_thread_stop")),
)


def fails_without(fix, broker):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("streamproc", "tests", "benchmarks", "deploy"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        for ours, stock in fix.undo.items():
            (file,) = [file for file in Path(folder, "streamproc", "workers").rglob("*.py") if ours in file.read_text()]
            file.write_text(file.read_text().replace(ours, stock))
        files = [file for file in Path(folder, "tests").rglob("test_*.py") if fix.test in file.read_text()]
        result = subprocess.run(
            [sys.executable, "-m", "pytest", "-x", "-q", "--tb=line", "-k", fix.test, *files],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder, "STREAMPROC_TEST_BROKER": broker},
            capture_output=True,
            text=True,
        )
    print(f"Without '{fix.name}': {result.stdout.splitlines()[-1]}", file=sys.stderr)
    return result.returncode == 1 and "1 failed" in result.stdout


def main():
    fixes = [fix for fix in FIXES if any(words in fix.name for words in sys.argv[1:] or [""])]
    with tempfile.TemporaryDirectory() as folder, Node(Path(folder)) as node:
        failed = [fails_without(fix, node.connection.broker) for fix in fixes]
    rows = [[fix.name, fix.test, "fails" if fails else "PASSES"] for fix, fails in zip(fixes, failed, strict=True)]
    print_table(["fix", "test", "without the fix"], rows)
    sys.exit(not all(failed))


if __name__ == "__main__":
    main()
