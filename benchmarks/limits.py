"""The CPU seconds and the peak memory with which input beyond each limit is met.

python -m benchmarks.limits [--broker HOST:PORT] [--only WORD]

Seconds are those beyond start-up, which is a replay of 200 ordinary records. With a broker, `produce` is measured too.
The status is 1 if a case misses a target, ends in a traceback or does not say what it should.
"""

import argparse
import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.timing import STREAMPROC

MOST_SECONDS, MOST_MEGABYTES = 5, 500
LONG, WIDE, MANY = 100_000_000, 100_000, 10_000
HEADER = "a,b,label,prediction\n"
ARFF_HEADER = "".join(f"@attribute {name} string\n" for name in HEADER.strip().split(",")) + "@data\n"
TOO_LONG, TOO_WIDE = "longer than 4,194,304 bytes", "the limit is 10,000"
IN_PYTHON = "import sys, pandas, streamproc; print(streamproc.replay(pandas.read_parquet(sys.argv[1])).events)"


def rows(count):
    generator = random.Random(0)
    for _ in range(count):
        a, b = round(generator.gauss(), 3), round(generator.gauss(), 3)
        yield a, b, int((a > b) != (generator.random() < 0.05)), int(a > b)


def as_csv(a, b, label, prediction):
    return f"{a},{b},{label},{prediction}\n"


def as_json(a, b, label, prediction, more=""):
    return f'{{"features": [{a}, {b}], "label": {label}, "prediction": {prediction}{more}}}\n'


def among_others(line, cell, header=""):
    """A thousand ordinary rows, and among the first of them one whose second feature is `cell`."""
    lines = [line(*row) for row in rows(1000)]
    return header + "".join([*lines[:50], line(0, cell, 1, 1), *lines[50:]])


def long_parquet(path):
    import pandas as pd

    frame = pd.DataFrame(rows(1000), columns=HEADER.strip().split(",")).astype({"b": str})
    frame.loc[50, "b"] = "x" * LONG
    frame.to_parquet(path)


def wide_parquet(path):
    import pyarrow.parquet

    table = pyarrow.table([pyarrow.array([0] * 50)] * WIDE, names=[f"f{place}" for place in range(WIDE)])
    pyarrow.parquet.write_table(table, path)


def wide_rows(line):
    return "".join(line(a, f"{b}{',0' * (WIDE - 2)}", *classes) for a, b, *classes in rows(400))


INPUTS: dict[str, Callable[[], str] | Callable[[Path], None]] = {
    "small.jsonl": lambda: "".join(as_json(*row) for row in rows(200)),
    "long.jsonl": lambda: among_others(as_json, f'"{"x" * LONG}"'),
    "long.csv": lambda: among_others(as_csv, "x" * LONG, HEADER),
    "long.csv.gz": lambda: among_others(as_csv, "x" * LONG, HEADER),
    "long.arff": lambda: among_others(as_csv, "x" * LONG, ARFF_HEADER),
    "long.parquet": long_parquet,
    "one-line.csv": lambda: "a," * (LONG // 2),
    "open-quotes.csv": lambda: among_others(as_csv, 0, HEADER) + 'a","b\n' * 20_000,
    "wide.csv": lambda: "".join(f"f{place}," for place in range(WIDE)) + "label,prediction\n" + wide_rows(as_csv),
    "wide.arff": lambda: "".join(f"@attribute f{n} real\n" for n in range(WIDE + 2)) + "@data\n" + wide_rows(as_csv),
    "wide.jsonl": lambda: wide_rows(as_json),
    "wide.parquet": wide_parquet,
    "deep.jsonl": lambda: among_others(as_json, "[" * 1000 + "]" * 1000),
    "deeper.jsonl": lambda: among_others(as_json, "[" * WIDE + "]" * WIDE),
    "classes.jsonl": lambda: "".join(as_json(a, b, n % MANY, n % MANY) for n, (a, b, *_) in enumerate(rows(2 * MANY))),
    "classes.csv": lambda: "a,b,label\n" + "".join(f"{a},{b},c{n}\n" for n, (a, b, *_) in enumerate(rows(MANY))),
    "models.jsonl": lambda: "".join(
        as_json(*row, f', "model": {json.dumps(f"m{n % MANY}")}') for n, row in enumerate(rows(2 * MANY))
    ),
}


class Case(NamedTuple):
    command: str
    """`< FILE` is piped in, and `frame FILE` is replayed from pandas."""
    says: str


CASES = [
    *(Case(f"replay long.{ending}", TOO_LONG) for ending in ("jsonl", "csv", "csv.gz", "arff", "parquet")),
    Case("replay - < long.jsonl", TOO_LONG),
    Case("frame long.parquet", TOO_LONG),
    Case("replay one-line.csv", TOO_LONG),
    Case("replay open-quotes.csv", "quotes do not match"),
    *(Case(f"replay wide.{ending}", TOO_WIDE) for ending in ("csv", "arff", "jsonl", "parquet")),
    Case("replay - < wide.csv", TOO_WIDE),
    Case("replay deep.jsonl --label label", "1,001 records"),
    Case("replay deeper.jsonl", "nested too deeply"),
    Case("replay classes.jsonl", "merge the rare classes"),
    Case("replay classes.csv", "merge the rare classes"),
    Case("replay models.jsonl", "--model-field"),
    Case("produce long.jsonl", TOO_LONG),
    Case("produce long.parquet", TOO_LONG),
    Case("produce wide.csv", TOO_WIDE),
    Case("produce deep.jsonl --label label", "Sent 1,001 records"),
]


def write(path):
    if path.suffix == ".parquet":
        INPUTS[path.name](path)
    else:
        content = INPUTS[path.name]().encode()
        path.write_bytes(gzip.compress(content, 1) if path.suffix == ".gz" else content)


def measure(command, folder, broker=None):
    """CPU seconds, megabytes, and all that the command printed."""
    words = command.split()
    path = folder / next(word for word in words if word in INPUTS)
    if not path.exists():
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write, path).result()
    if words[0] == "produce":
        words += ["--broker", broker, "--topic", f"limits-{uuid.uuid4().hex}"]
    is_piped = "<" in words
    program = [sys.executable, "-c", IN_PYTHON, path] if words[0] == "frame" else [*STREAMPROC, *words]
    with (
        subprocess.Popen(["cat", path if is_piped else os.devnull], stdout=subprocess.PIPE) as feed,
        subprocess.Popen(
            program[:-2] if is_piped else program,
            stdin=feed.stdout,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=folder,
        ) as process,
    ):
        output = process.stdout.read().decode(errors="replace")
        usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, output


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--broker", help="HOST:PORT of a Kafka to fill, such as deploy/local-kafka")
    parser.add_argument("--only", default="", help="run the cases that have this word in their command")
    arguments = parser.parse_args()
    misses = 0
    with tempfile.TemporaryDirectory() as folder:
        # The first run may compile the kernels.
        start_up, megabytes, _ = min(measure("replay small.jsonl", Path(folder)) for _ in range(2))
        print(f"Start-up takes {start_up:.1f} CPU seconds and {megabytes:.0f} MB.\n")
        print("| command | CPU seconds | MB | missed |\n|---|---|---|---|")
        for command, says in CASES:
            if arguments.only not in command or (command.startswith("produce") and not arguments.broker):
                continue
            seconds, megabytes, output = measure(command, Path(folder), arguments.broker)
            checks = {
                "time": seconds - start_up < MOST_SECONDS,
                "memory": megabytes < MOST_MEGABYTES,
                "message": says in output and "Traceback" not in output,
            }
            missed = [name for name, is_met in checks.items() if not is_met]
            misses += len(missed)
            print(
                f"| `{command}` | {max(seconds - start_up, 0):.1f} | {megabytes:.0f} | {', '.join(missed)} |",
                flush=True,
            )
            if not checks["message"]:
                print(output[-600:], file=sys.stderr)
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
