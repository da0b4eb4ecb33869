"""A workload as a flat table, in CSV or Parquet. Each file is written once, and then used again."""

import csv
from concurrent.futures import ProcessPoolExecutor

import orjson


def as_csv(workload, folder):
    return _written(folder / f"{workload.name}.csv", _write_csv, workload)


def as_parquet(workload, folder):
    return _written(folder / f"{workload.name}.parquet", _write_parquet, workload)


def _written(path, write, workload):
    if not path.exists():
        # Elsewhere, since a command's peak memory starts from that of the process that runs it.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write, unfinished := path.with_suffix(".part"), workload).result()
        unfinished.rename(path)
    return path


def _blocks(workload):
    return (list(map(_flat, block)) for block in workload.blocks())


def _flat(message):
    record = orjson.loads(message)
    outcome = {name: record[name] for name in ("score", "prediction", "label")}
    return {"id": record["id"], "time": record["time"]} | record["features"] | outcome


def _write_csv(path, workload):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, rows in enumerate(_blocks(workload)):
            writer.writerows([rows[0]] * (not number) + [row.values() for row in rows])


def _write_parquet(path, workload):
    import pyarrow as pa
    import pyarrow.parquet

    pyarrow.parquet.write_table(pa.concat_tables(map(pa.Table.from_pylist, _blocks(workload))), path)
