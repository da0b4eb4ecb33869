"""The tables of settings.md and metrics.md."""

from streamproc.cli.commands import COMMANDS, load_command
from streamproc.cli.options import has_flag, settings_groups
from streamproc.settings import PAPER_PROFILE, Settings
from streamproc.workers.metrics import JOINER_METRICS, METRICS

BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
TYPES = {"integer": "whole number", "string": "text", "boolean": "`true`, `false`", "object": "path"}
# Keys that mean something of their own to one command, though an earlier section has them.
OWN_MEANING = {("watch", "group")}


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
    listed = set()
    return "".join(section(kind, users[kind], listed) for kind in sorted(users, key=lambda kind: kind is not Settings))


def section(kind, commands, listed):
    """`listed` holds the keys of earlier sections, with their defaults. Those are only named again."""
    rows, again = [], []
    schemas = kind.model_json_schema()["properties"]
    for name, field in kind.model_fields.items():
        default = "required" if field.is_required() else spelled(field.get_default(call_default_factory=True))
        if (name, default) in listed and (commands[0], name) not in OWN_MEANING:
            again.append(name)
        elif has_flag(field):
            listed.add((name, default))
            if kind is Settings and name in PAPER_PROFILE:
                default += f"; paper: {spelled(PAPER_PROFILE[name])}"
            rows.append(f"| `{name}` | {values(schemas[name])} | {default} | {meaning(kind, name)} |")
    if not rows:
        return f"\n## {commands[0].capitalize()}\n\n{quoted(commands)} also takes {quoted(again)}, as above.\n"
    title = kind.model_config.get("title") or kind.__name__
    users = f"For {quoted(commands)}" + (f", which also takes {quoted(again)}, as above." if again else ".")
    return "\n".join(
        ["", f"## {title}", "", users, "", "| key | values | default | meaning |", "|---|---|---|---|", *rows, ""]
    )


def meaning(kind, name):
    """A secret has no flag, and is described with the key that names its file."""
    secret = name.removesuffix("_file")
    if secret in kind.model_fields and not has_flag(kind.model_fields[secret]):
        return f"A file with the [secret](../how-to/connecting.md#secrets) `{secret}`, which has no flag."
    return kind.model_fields[name].description


def quoted(names):
    return ", ".join(f"`{name}`" for name in names)


def values(schema):
    schema = schema.get("anyOf", [schema])[0]
    if "enum" in schema:
        return ", ".join(map(spelled, schema["enum"]))
    if schema["type"] == "array":
        return f"list, each {values(schema['items'])}"
    if isinstance(entries := schema.get("additionalProperties"), dict):
        return f"table, each {values(entries)}"
    noun = "path" if schema.get("format") == "path" else TYPES.get(schema["type"], schema["type"])
    bounds = ", ".join(f"{sign} {schema[key]:,}" for key, sign in BOUNDS.items() if key in schema)
    return f"{noun} {bounds}".strip()


def spelled(value):
    if value in (None, (), {}):
        return "unset"
    if isinstance(value, tuple):
        value = ",".join(map(str, value))
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"
