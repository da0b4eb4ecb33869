"""A workload as a flat table, in CSV or Parquet. Each file is written once, and then used again."""

import csv

import orjson


def as_csv(workload, folder):
    return _written(folder / f"{workload.name}.csv", _write_csv, workload)


def as_parquet(workload, folder):
    return _written(folder / f"{workload.name}.parquet", _write_parquet, workload)


def _written(path, write, workload):
    if not path.exists():
        write(unfinished := path.with_suffix(".part"), ([*map(_flat, block)] for block in workload.blocks()))
        unfinished.rename(path)
    return path


def _flat(message):
    record = orjson.loads(message)
    outcome = {name: record[name] for name in ("score", "prediction", "label")}
    return {"id": record["id"], "time": record["time"]} | record["features"] | outcome


def _write_csv(path, blocks):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, rows in enumerate(blocks):
            writer.writerows([rows[0]] * (not number) + [row.values() for row in rows])


def _write_parquet(path, blocks):
    import pyarrow as pa
    import pyarrow.parquet

    pyarrow.parquet.write_table(pa.concat_tables(map(pa.Table.from_pylist, blocks)), path)
