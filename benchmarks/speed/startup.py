"""The time to answer `--help`, and that of a short replay before and after its kernels are cached.

python -m benchmarks.speed.startup
"""

import os
import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import print_table
from benchmarks.speed.timing import STREAMPROC, in_turns, options, run
from benchmarks.speed.workload import Workload


def main():
    arguments = options(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path, cache = Workload(4000, 2000).as_file(Path(folder)), {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        replay = partial(run, *STREAMPROC, "replay", path, "--json", env=os.environ | cache)
        runs = {"replay of 4,000 records, first run": [replay()]}
        contenders = {"the same, later runs": replay, "streamproc --help": partial(run, *STREAMPROC, "--help")}
        runs |= in_turns(contenders, arguments.repeats)
    rows = [[name, statistics.median(each.seconds for each in found)] for name, found in runs.items()]
    print_table(["command", "seconds"], rows)


if __name__ == "__main__":
    main()
