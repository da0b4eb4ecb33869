"""The tables of settings.md and metrics.md."""

from streamproc.cli.commands import COMMANDS, load_command
from streamproc.cli.options import has_flag, settings_groups
from streamproc.settings import PAPER_PROFILE, Settings
from streamproc.workers.metrics import JOINER_METRICS, METRICS

BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
TYPES = {"integer": "whole number", "string": "text", "boolean": "`true`, `false`", "object": "path"}


def metrics():
    lines = ["", "| name | type | labels | meaning |", "|---|---|---|---|"]
    for name, kind, labels, meaning in METRICS + JOINER_METRICS:
        lines.append(f"| `streamproc_{name}` | {kind} | {', '.join(f'`{label}`' for label in labels)} | {meaning} |")
    return "\n".join(lines) + "\n"


def settings():
    users = {}
    for command in COMMANDS:
        for kind, _ in settings_groups(load_command(command)).values():
            users.setdefault(kind, []).append(command)
    sections = (section(kind, users[kind]) for kind in sorted(users, key=lambda kind: kind is not Settings))
    return "".join(sections)


def section(kind, commands):
    title = kind.model_config.get("title") or kind.__name__
    lines = ["", f"## {title}", "", f"For {', '.join(f'`{command}`' for command in commands)}.", ""]
    lines += ["| key | values | default | meaning |", "|---|---|---|---|"]
    schemas = kind.model_json_schema()["properties"]
    for name, field in kind.model_fields.items():
        default = "required" if field.is_required() else spelled(field.get_default(call_default_factory=True))
        if kind is Settings and name in PAPER_PROFILE:
            default += f"; paper: {spelled(PAPER_PROFILE[name])}"
        meaning = (
            field.description if has_flag(field) else "A [secret](../how-to/connecting.md#secrets), so it has no flag."
        )
        lines.append(f"| `{name}` | {values(schemas[name])} | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def values(schema):
    schema = schema.get("anyOf", [schema])[0]
    if "enum" in schema:
        return ", ".join(map(spelled, schema["enum"]))
    if schema["type"] == "array":
        return f"list, each {values(schema['items'])}"
    noun = "path" if schema.get("format") == "path" else TYPES.get(schema["type"], schema["type"])
    bounds = ", ".join(f"{sign} {schema[key]:,}" for key, sign in BOUNDS.items() if key in schema)
    return f"{noun} {bounds}".strip()


def spelled(value):
    if value in (None, ()):
        return "unset"
    if isinstance(value, tuple):
        value = ",".join(map(str, value))
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"
