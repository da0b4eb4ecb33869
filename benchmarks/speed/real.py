"""`replay` of two public streams beside river's scaler and logistic regression, which learn from each row.

python -m benchmarks.speed.real FOLDER

The replay's start-up counts, and river's does not.
"""

import csv
import gzip
import json
import statistics
import tempfile
from functools import partial
from pathlib import Path

from river import linear_model, preprocessing

from benchmarks.harness import print_table
from benchmarks.speed.timing import STREAMPROC, in_turns, options, ratio, run, seconds_of
from benchmarks.speed.workload import Workload

# The columns of text. Census has codes, which both contenders take as numbers.
CATEGORIES = {"census.csv.gz": (), "flights.csv.gz": ("carrier", "origin", "dest")}
NO_FEATURES = ("time", "label", "prediction", "score")


def river_loop(path):
    """The rows that it predicted right."""
    model, hits = preprocessing.StandardScaler() | linear_model.LogisticRegression(), 0
    with gzip.open(path, "rt", newline="") as file:
        rows, categories = csv.DictReader(file), CATEGORIES[path.name]
        numbers = [name for name in rows.fieldnames if name not in (*categories, *NO_FEATURES)]
        for row in rows:
            features = {name: float(row[name]) for name in numbers if row[name]}
            features |= {f"{name}={row[name]}": 1.0 for name in categories}
            label = row["label"] == "1"
            hits += model.predict_one(features) == label
            model.learn_one(features, label)
    return hits


def replay(path, rows):
    finished = run(*STREAMPROC, "replay", path, "--json")
    if json.loads(finished.output.splitlines()[-1])["records"] != rows:
        raise SystemExit("the replay did not count every record")
    return finished


def file_row(path, repeats):
    with gzip.open(path) as lines:
        rows = sum(1 for _ in lines) - 1
    contenders = {"replay": partial(replay, path, rows), "river": partial(seconds_of, river_loop, path)}
    runs, theirs = in_turns(contenders, repeats).values()
    ours, megabytes = [each.seconds for each in runs], round(max(each.megabytes for each in runs))
    return [path.name, rows, statistics.median(ours), statistics.median(theirs), ratio(ours, theirs), megabytes]


def main():
    parser = options(__doc__)
    parser.add_argument("folder", type=Path, help=f"where {' and '.join(CATEGORIES)} are")
    arguments = parser.parse_args()
    if missing := [name for name in CATEGORIES if not (arguments.folder / name).is_file()]:
        parser.error(f"{arguments.folder} has no {missing[0]}")
    with tempfile.TemporaryDirectory() as temporary:
        # Any kernel that is not in the cache yet is compiled here.
        run(*STREAMPROC, "replay", Workload(4000, 2000, is_scored=True).as_file(Path(temporary)), "--json")
    header = ["stream", "rows", "replay, s", "river, s", "replay's time over river's", "peak MB"]
    print_table(header, [file_row(arguments.folder / name, arguments.repeats) for name in CATEGORIES])


if __name__ == "__main__":
    main()
