"""The files that a folder, a pattern or several paths stand for, in the order in which they are read."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from streamproc.files.errors import SourceError

STANDARD_INPUT = Path("-")
DATA_ENDINGS = {".csv", ".tsv", ".arff", ".jsonl", ".ndjson", ".json", ".parquet", ".pq"}

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_NAMES_SHOWN = 5


class Part(NamedTuple):
    path: Path
    columns: dict[str, Any]
    """Those that its folders' names give, such as `day=3`."""


class Parts(NamedTuple):
    root: Path
    """The file, or the folder that holds them all."""
    files: list[Part]
    notes: list[str]


def find_parts(given: Sequence[Path]) -> Parts:
    """Several paths keep their order, unless it is the alphabetical one in which a shell expands a pattern."""
    if len(given) == 1 and not os.path.isdir(given[0]) and not _is_pattern(given[0]):
        return Parts(given[0], [Part(given[0], {})], [])
    if STANDARD_INPUT in given:
        raise SourceError("standard input cannot be one of several files")
    paths = [match for path in _in_order(given) for match in (_matches(path) if _is_pattern(path) else [path])]
    paths = paths if paths == list(given) == paths[:1] else [path for path in paths if not _is_hidden(path.name)]
    notes: list[str] = []
    found = [file for path in paths for file in (_in_folder(path, notes) if os.path.isdir(path) else [path])]
    if not (files := list({os.path.realpath(file): file for file in found}.values())):
        raise SourceError(f"there is no data file in {given[0]}")
    for file in files:
        if not os.path.exists(file):
            raise SourceError(f"cannot read {file}: No such file or directory")
    root = Path(os.path.commonpath([os.path.abspath(path if path.is_dir() else path.parent) for path in paths]))
    parts = [Part(file, _partition_values(Path(os.path.abspath(file)).relative_to(root))) for file in files]
    if len(files) > 1:
        notes.append(f"Reading {len(files):,} files as one, from {files[0]} to {files[-1]}. Offsets count through all.")
    if names := ", ".join(map(repr, parts[0].columns)):
        notes.append(f"The folders' names add the columns {names}. To leave one out, pass --ignore NAME.")
    return Parts(root, parts, notes)


def ending_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _is_pattern(path: Path) -> bool:
    return any(sign in str(path) for sign in "*?[") and not os.path.exists(path)


def _matches(pattern: Path) -> list[Path]:
    matches = sorted(map(Path, glob.glob(str(pattern), recursive=True)), key=_by_number)
    fixed = next(place for place, name in enumerate(pattern.parts) if any(sign in name for sign in "*?["))
    if not (matches := [path for path in matches if not any(map(_is_hidden, path.parts[fixed:]))]):
        raise SourceError(f"no file matches {pattern}")
    return matches


def _in_order(paths: Sequence[Path]) -> Sequence[Path]:
    names = list(map(str, paths))
    return sorted(paths, key=_by_number) if names == sorted(names) else paths


def _by_number(path: Path) -> list[Any]:
    """
    >>> _by_number(Path("part-2.csv")) < _by_number(Path("part-10.csv"))
    True
    """
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split("([0-9]+)", str(path)))]


def _is_hidden(name: str) -> bool:
    """As Hadoop and Spark have it: _SUCCESS, _temporary and .part-0.crc, but not the partition _day=3."""
    return name != ".." and (name.startswith(".") or name.endswith(".crc") or (name[:1] == "_" and "=" not in name))


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    if (folder / "_delta_log").is_dir():
        raise SourceError(f"{folder} is a Delta table, whose files may hold deleted rows: export it to Parquet first")
    files = sorted(_walk(folder), key=_by_number)
    data = [file for file in files if ending_of(file) in DATA_ENDINGS] or files
    if others := sorted({*files} - {*data}):
        names = ", ".join(file.name for file in others[:_NAMES_SHOWN]) + ", ..." * (len(others) > _NAMES_SHOWN)
        notes.append(f"Passed over in {folder}, as no data files: {names}.")
    return data


def _walk(folder: Path) -> Iterator[Path]:
    try:
        entries = [entry for entry in folder.iterdir() if not _is_hidden(entry.name)]
    except OSError as error:
        raise SourceError(f"cannot read {folder}: {error.strerror}") from None
    for entry in entries:
        if not entry.is_dir():
            yield entry
        elif not folder.resolve().is_relative_to(entry.resolve()):  # A link that leads back up has no end.
            yield from _walk(entry)


def _partition_values(path: Path) -> dict[str, Any]:
    """
    >>> _partition_values(Path("day=3/version=1.10/city=New%20York/part-0.parquet"))
    {'day': 3, 'version': '1.10', 'city': 'New York'}
    """
    pairs = (name.split("=", 1) for name in path.parts[:-1] if "=" in name)
    return {unquote(key): _typed(unquote(text)) for key, text in pairs}


def _typed(text: str) -> Any:
    if re.fullmatch("-?[0-9]{1,18}", text):
        return int(text)
    with suppress(ValueError):
        if repr(number := float(text)) == text and "." in text:
            return number
    return None if text == _HIVE_NULL else text
