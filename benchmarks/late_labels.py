"""What pages when frauds are reported in days and the rest are settled after a month. Joiner and both layers.

python -m benchmarks.late_labels
"""

import argparse

from benchmarks.harness import print_table
from tests.joiner.by_class import DAY, SETTLED_DAYS, WAIT_DAYS, Payments, joined, judged

DAYS, DRIFT_DAY = 105, 65
STEADY_DAY = SETTLED_DAYS + 5
CASES = {"continuous": (False, 0), "nightly": (True, 0), "nightly-1d": (True, 1), "nightly-32d": (True, WAIT_DAYS)}


def rows(case, a_day, seeds):
    nightly, period = CASES[case]
    runs = {"cold": [], "steady": []}
    for seed in seeds:
        written = joined(Payments(DAYS, a_day, seed, nightly, DRIFT_DAY).messages(), period=period * DAY)
        runs["cold"].append(judged(written))
        runs["steady"].append(judged([each for each in written if each[0] > STEADY_DAY]))
    visible_from = DRIFT_DAY + (period if period == WAIT_DAYS else 0)
    for start, found in runs.items():
        false_pages, false_changes = (sum(day < visible_from for run in found for day in run[n]) for n in (0, 1))
        delays = [[day - DRIFT_DAY for day in paged if day >= visible_from] for paged, _ in found]
        first = ", ".join(f"{days[0]:.0f}" if days else "never" for days in delays)
        settlement = "nightly" if nightly else "continuous"
        yield [
            settlement,
            f"{period}d" if period else "",
            start,
            false_changes,
            false_pages,
            sum(map(len, delays)),
            first,
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="the method was tuned on seeds below 1000")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--a-day", type=int, default=1500, help="payments")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    header = ["settlement", "`--join-period`", "start", "false changes", "false pages", "pages after the drift"]
    table = [row for case in arguments.cases for row in rows(case, arguments.a_day, seeds)]
    print_table([*header, "days until the first"], table)


if __name__ == "__main__":
    main()
