"""Kernels are compiled once, and a worker has all of them before its first record."""

import os
import subprocess
import sys

import pytest

from tests.support.checkout import ROOT

KERNEL = """
from streamproc.support.compiled import compiled

@compiled
def double(number):
    return 2 * number

assert double(21) == 42
print("cached" if double.stats.cache_hits else "compiled")
"""
WARM_START = """
import sys
from numba.core.dispatcher import Dispatcher
from streamproc.replaying.replay import Replay
from streamproc.settings import Settings
from streamproc.validator.warm_up import load_validator_kernels
from streamproc.workers.stages.pool_stage import PoolStage
from tests.streams import as_messages, drifting_stream

def loaded():
    names = [vars(module) for name, module in sys.modules.items() if name.startswith("streamproc")]
    kernels = {each for found in names for each in found.values() if isinstance(each, Dispatcher)}
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

PoolStage.load_kernels()
load_validator_kernels()
before, messages = loaded(), as_messages(drifting_stream(3000, [2000]))
replay = Replay(Settings(), "t", 0, lambda first, last: enumerate(messages[first : last + 1], first))
assert "model" in {event.type for event in replay.feed(range(3000), messages)}
assert before and loaded() == before, loaded() - before
"""


@pytest.fixture
def read_only_install(tmp_path):
    """Runs a kernel where numba can make neither of its own folders. A file in the way stops even root."""
    (tmp_path / "kernel.py").write_text(KERNEL)
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    places = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "TMPDIR": tmp_path, "PYTHONPATH": ROOT}
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | places
    return lambda: subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=environment, text=True).strip()


def test_a_read_only_install_compiles_once(read_only_install):
    assert [read_only_install(), read_only_install()] == ["compiled", "cached"]


def test_a_cache_that_others_can_write_to_is_not_used(read_only_install, tmp_path):
    (folder := tmp_path / f"streamproc-kernels-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    assert read_only_install() == "compiled"
    assert not list(folder.iterdir())


def test_a_drift_needs_no_kernel_that_the_warm_up_left_out():
    subprocess.run([sys.executable, "-c", WARM_START], cwd=ROOT, check=True)
