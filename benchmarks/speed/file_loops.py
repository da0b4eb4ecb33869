"""The usual reader of each kind of file and river's ADWIN, in a bare loop. It imports nothing of streamproc."""

import csv
import sys

from river.drift import ADWIN


def standard_records(path):
    import orjson

    detector, alarms = ADWIN(), 0
    with open(path, "rb") as lines:
        for line in lines:
            record = orjson.loads(line)
            detector.update(record["label"] != record["prediction"])
            alarms += detector.drift_detected
    return alarms


def own_names(path):
    import orjson

    detector, alarms = ADWIN(), 0
    with open(path, "rb") as lines:
        for line in lines:
            record = orjson.loads(line)
            detector.update(record["outcome"]["is_fraud"] != (record["risk"] >= 0.5))
            alarms += detector.drift_detected
    return alarms


def csv_rows(path):
    detector, alarms = ADWIN(), 0
    with open(path, newline="") as lines:
        for row in csv.DictReader(lines):
            detector.update(row["label"] != row["prediction"])
            alarms += detector.drift_detected
    return alarms


def parquet_rows(path):
    import pyarrow.parquet

    detector, alarms = ADWIN(), 0
    for batch in pyarrow.parquet.ParquetFile(path).iter_batches():
        for row in batch.to_pylist():
            detector.update(row["label"] != row["prediction"])
            alarms += detector.drift_detected
    return alarms


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*sys.argv[2:]))
