"""The fault suite at length, as several runs with seeds of their own, so that one failure costs one run.

python -m tests.faults.long_run [--seed FIRST] [--runs 5] [--faults 60] [--logs DIRECTORY]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.checkout import ROOT


def passes(seed, faults, logs):
    """Leaves the run's output, and if it failed also the workers' logs and the nodes' logs and topics."""
    files, output = logs / f"faults-{seed}", logs / f"faults-{seed}.log"
    command = [sys.executable, "-m", "pytest", "--capture=no", f"--basetemp={files}", "tests/faults/test_live_feed.py"]
    # As in CI, a missing Kafka is a failure and not a skip.
    variables = {"STREAMPROC_TEST_SEED": str(seed), "STREAMPROC_TEST_FAULTS": str(faults), "CI": "true"}
    print(f"Seed {seed}: running, with its output in {output}", flush=True)
    with output.open("w") as log:
        status = subprocess.run(command, cwd=ROOT, env=os.environ | variables, stdout=log, stderr=log).returncode
    if status == 0:
        shutil.rmtree(files)
    print(f"Seed {seed}:", f"FAILED, see {files}" if status else "passed", flush=True)
    return status == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1, help="that of the first run")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--faults", type=int, default=60, help="the fewest in each run")
    parser.add_argument("--logs", type=Path, help="default: a new temporary directory")
    options = parser.parse_args()
    logs = (options.logs or Path(tempfile.mkdtemp(prefix="streamproc-faults-"))).resolve()
    logs.mkdir(parents=True, exist_ok=True)
    results = [passes(seed, options.faults, logs) for seed in range(options.seed, options.seed + options.runs)]
    print(f"{sum(results)} of {len(results)} runs passed")
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
