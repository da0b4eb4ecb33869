"""Each format's fields are pinned to its version, in `shapes/`. No file there is edited: a new version adds one.

`python -m tests.state.test_shapes NAME` writes the file of a format's present version.
"""

import dataclasses
import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Literal, get_args, get_origin, get_type_hints

import msgspec
import pytest

from streamproc import state
from streamproc.state import history
from streamproc.state.arrays import Packed, StoredFloats, StoredInts
from streamproc.state.envelope import version_of


def field_names(kind):
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        return kind.__struct_fields__
    return [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else ()


MODULES = [importlib.import_module(each.name) for each in pkgutil.iter_modules(state.__path__, "streamproc.state.")]
FORMATS = {
    name.removeprefix("Packed"): kind
    for module in MODULES
    for name, kind in vars(module).items()
    if field_names(kind) and hasattr(kind, "MIGRATIONS")
}
SHAPES = Path(__file__).with_name("shapes")


def described(kind, indent=""):
    origin, arguments = get_origin(kind), get_args(kind)
    if kind in (StoredInts, StoredFloats):
        return "array of int" if kind == StoredInts else "array of float"
    if kind == Packed:
        return "packed array"
    if names := field_names(kind):
        assert kind.__module__.startswith("streamproc.state."), f"{kind} is stored, so it belongs in state/"
        hints, inner = get_type_hints(kind, include_extras=True), indent + "  "
        lines = [f"{inner}{name}: {described(hints[name], inner)}\n" for name in names]
        return "{\n" + "".join(lines) + indent + "}"
    if origin is Annotated:
        return described(arguments[0], indent)
    if origin is Literal:
        return " | ".join(map(repr, arguments))
    parts = [described(each, indent) for each in arguments]
    if origin in (list, dict, tuple):
        return f"{origin.__name__}[{', '.join(parts)}]"
    return " | ".join(parts) or getattr(kind, "__name__", "...")


def file_of(name):
    return SHAPES / f"{name}.{version_of(FORMATS[name])}.txt"


@pytest.mark.parametrize("name", sorted(FORMATS))
def test_a_shape_changes_only_with_its_version(name):
    pinned, shape = file_of(name), described(FORMATS[name]) + "\n"
    assert pinned.exists(), f"run `python -m tests.state.test_shapes {name}`"
    assert shape == pinned.read_text(), f"append a step to {name}.MIGRATIONS"


def test_no_format_is_dropped():
    assert {path.name.partition(".")[0] for path in SHAPES.iterdir()} == set(FORMATS)


def test_the_history_keeps_the_layout_that_its_bytes_hide():
    rows = [("offset", "<i8"), ("label", "|u1"), ("prediction", "|u1"), ("version", "|u1"), ("band", "|u1")]
    assert (history.CHUNK, history._ROW.descr) == (4096, rows)


def test_the_formats_of_the_joiner_and_of_watch_need_no_compiler():
    modules = ", ".join(f"streamproc.state.{name}" for name in ("join_entry", "join_progress", "join_store", "watch"))
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; sys.exit('numba' in sys.modules)"], check=True)


if __name__ == "__main__":
    for each in sys.argv[1:]:
        file_of(each).write_text(described(FORMATS[each]) + "\n")
