"""The values of Python, numpy and pandas, as a message would hold them."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import orjson

from streamproc.decoding.values import as_json_value
from streamproc.records import DEEPEST_COPIED

_AS_THEY_ARE = {int, str, bool, type(None)}
_MISSING_IN_PANDAS = ("NAType", "NaTType")


def plain(value: Any, depth: int = DEEPEST_COPIED) -> Any:
    """What lies more than `depth` levels down becomes None.

    >>> plain({"row": np.array([1.5, np.nan]), "count": np.int8(3), "day": np.datetime64("2026-03-01T12:00", "ns")})
    {'row': [1.5, None], 'count': 3, 'day': '2026-03-01T12:00:00'}
    """
    if value.__class__ in _AS_THEY_ARE:
        return value
    if isinstance(value, float | np.floating):
        return None if value != value else float(value)
    if isinstance(value, np.generic | np.ndarray):
        if value.dtype.kind in "mM":  # Python's times hold nothing finer, so numpy would give nanoseconds as integers.
            value = value.astype(f"{value.dtype.kind}8[us]")
        return plain(value.tolist(), depth)
    if isinstance(value, list | tuple):
        return [plain(each, depth - 1) for each in value] if depth else None
    if is_named(value):
        return {str(name): plain(each, depth - 1) for name, each in value.items()} if depth else None
    if value.__class__.__name__ in _MISSING_IN_PANDAS:
        return None
    if isinstance(value, datetime):
        return datetime.isoformat(value)  # Not pandas's own, which adds nanoseconds that a Parquet file's reader drops.
    return as_json_value(value.to_list() if hasattr(value, "to_list") else value)


def is_named(value: Any) -> bool:
    """Whether it holds values by name: a mapping, or a row of a pandas frame."""
    return isinstance(value, Mapping) or (hasattr(value, "iloc") and value.ndim == 1)


def as_json(value: Any) -> bytes:
    """Also a copy, which nothing that the caller does to the value can change."""
    try:
        return orjson.dumps(value, _for_orjson)
    except orjson.JSONEncodeError:  # A key that is no text, a huge integer, deep nesting, or half a surrogate pair.
        return json.dumps(plain(value)).encode()


def _for_orjson(value: Any) -> Any:
    if value.__class__ is np.float64:
        return float(value)
    return value.tolist() if value.__class__ is np.ndarray and value.dtype.kind in "fiub" else plain(value)
