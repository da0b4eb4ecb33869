"""The fields of each event and of its parts, for events.md.

examples.jsonl has one event of each type from replays of generated records, with fractions rounded and each list of
rates cut to its first.
"""

import inspect
import json
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from streamproc.events import Alarm, Cause, Event, Outcome, Part, StreamEvent, decode_event
from streamproc.records import Label

SHARED = {Event: "Every event", StreamEvent: "Events of a model", Alarm: "Alarms", Outcome: "Outcomes"}
NOUNS = {int: "whole number", float: "number", str: "text", bool: "boolean", dict: "object", NoneType: "null"}
WIDTH = 90


def examples():
    """By type, in the order of the page."""
    lines = Path(__file__).with_name("examples.jsonl").read_text(encoding="utf-8").splitlines()
    return {example["type"]: example for example in map(json.loads, lines)}


def events():
    kinds = {name: type(decode_event(json.dumps(example).encode())) for name, example in examples().items()}
    lines = ["", "## Shared fields"]
    for kind, title in SHARED.items():
        lines += ["", f"### {title}", *base(kind), *table(kind)]
    lines += ["", "## The events"]
    for name, example in examples().items():
        kind = kinds[name]
        lines += ["", f"### `{name}`", "", inspect.getdoc(kind), *base(kind)[1:], *table(kind)]
        lines += ["", "```json", laid_out(example), "```"]
    lines += ["", "## Parts"]
    for part in dict.fromkeys(part for kind in kinds.values() for part in parts_of(kind)):
        if part in kinds.values():
            continue
        lines += ["", f"### {part.__name__}", "", inspect.getdoc(part), *table(part)]
    return "\n".join(lines) + "\n"


def base(kind):
    """Names the nearest group of shared fields, which in turn names its own."""
    title = next((SHARED[each] for each in kind.__mro__[1:] if each in SHARED), None)
    return ["", f"Also has the fields of {link(title, title.lower())}."] if title else []


def table(kind):
    """The fields that it adds to those of its base."""
    lines = ["", "| field | value | meaning |", "|---|---|---|"]
    for name, field in kind.model_fields.items():
        if name not in kind.__base__.model_fields:
            meaning = "Which event it is." if (kind, name) == (Event, "type") else field.description
            if not meaning:
                raise ValueError(f"{kind.__name__}.{name} needs a description")
            lines.append(f"| `{name}` | {value(field.annotation)} | {meaning} |")
    return lines


def value(annotation):
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation == Label:
        return "class"
    if annotation == Cause:
        return "[cause](../explanation/causes.md)"
    if origin is Annotated:
        return value(arguments[0])
    if origin is Literal:
        return ", ".join(f"`{each}`" for each in arguments)
    if origin in (Union, UnionType):
        return " or ".join(map(value, arguments))
    if origin is list:
        return f"list, each {value(arguments[0])}"
    if origin is tuple:
        return f"({', '.join(map(value, arguments))})"
    return link(annotation.__name__, annotation.__name__) if is_part(annotation) else NOUNS[origin or annotation]


def is_part(annotation):
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Part)


def parts_of(annotation):
    inner = [field.annotation for field in annotation.model_fields.values()] if is_part(annotation) else []
    for each in inner or get_args(annotation):
        if is_part(each):
            yield each
        yield from parts_of(each)


def link(heading, text):
    return f"[{text}](#{heading.lower().replace(' ', '-')})"


def laid_out(document, indent=""):
    """JSON with as many members on a line as fit."""
    inner, lines = indent + "  ", []
    is_object = isinstance(document, dict)
    for name, member in document.items() if is_object else enumerate(document):
        key = f'"{name}": ' if is_object else ""
        text = key + json.dumps(member)
        if len(inner + text) > WIDTH and isinstance(member, dict | list):
            text = key + laid_out(member, inner)
        if lines and len(f"{lines[-1]}, {text}") <= WIDTH:
            lines[-1] += f", {text}"
        else:
            lines.append(inner + text)
    opening, closing = "{}" if is_object else "[]"
    return f"{opening}\n" + ",\n".join(lines) + f"\n{indent}{closing}"
