"""All that users can name, as one line for each promise, so that an addition changes no earlier line."""

import inspect
from typing import Literal, get_args, get_origin

import typer

import streamproc


def describe(code):
    """`code` holds the private names that this needs, wherever the checkout keeps them."""
    return sorted({*_commands(code), *_metrics(code), *_kafka_names(code), *_events(code), *_python_names()})


def _commands(code):
    for name in code.COMMANDS:
        root = typer.main.get_command(code.build_app([name]))
        yield from (f"flag {flag}" for parameter in root.params for flag in parameter.opts)
        yield f"command {name}"
        parameters = root.commands[name].params
        for place, argument in enumerate(each for each in parameters if each.param_type_name == "argument"):
            yield f"command {name}: argument {place} is {argument.name}"
        for option in (each for each in parameters if each.param_type_name == "option"):
            for flag in (*option.opts, *option.secondary_opts):
                yield f"command {name}: flag {flag}{'' if option.is_flag else ' VALUE'}"
            if option.envvar:
                yield f"command {name}: variable {option.envvar}"
        for kind, _ in code.settings_groups(code.load_command(name)).values():
            for key, field in kind.model_fields.items():
                yield f"command {name}: key {key}, variable {code.variable_name(key)}"
                if get_origin(field.annotation) is Literal:
                    yield from (f"command {name}: key {key} takes {choice}" for choice in get_args(field.annotation))


def _metrics(code):
    for metric in (*code.METRICS, *code.JOINER_METRICS):
        yield f"metric {metric.name}: {metric.kind}"
        yield from (f"metric {metric.name}: label {label}" for label in metric.labels)
    for family in code.Metrics(code.JOINER_METRICS).registry.collect():
        if family.name.startswith("streamproc"):
            yield f"metric family {family.name}"


def _kafka_names(code):
    yield from (f"topic T.{suffix}" for suffix in code.output_topics(1))
    yield f"header {code.GROUP_HEADER}"
    yield f"changelog key {code.state_key(2, 'stream/fraud').decode()}"
    for group in ("streamproc", "with.dots"):
        for role in ("monitor", "validator", "joiner", "watch"):
            yield "{} of {}: group {}, topic {}".format(role, group, *code.group_and_changelog(group, "T", role))


def _events(code):
    for kind in (*get_args(code.Published), code.Summary):
        name = kind.model_fields["type"].default
        yield from (f"event {name}: on T.{suffix}" for suffix in kind.topics)
        schema = kind.model_json_schema(mode="serialization")
        yield from _fields(f"event {name}: ", schema, schema.get("$defs", {}))


def _fields(path, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    if "type" in schema:
        yield f"{path} may be {schema['type']}"
    yield from (f"{path} may be {value!r}" for value in schema.get("enum", ()))
    for choice in schema.get("anyOf", ()):
        yield from _fields(path, choice, definitions)
    if "items" in schema:
        yield from _fields(f"{path}[]", schema["items"], definitions)
    for name, field in schema.get("properties", {}).items():
        yield from _fields(f"{path}.{name}", field, definitions)


def _python_names():
    for name in streamproc.__all__:
        value = getattr(streamproc, name)
        yield f"python {name}"
        if not isinstance(value, type):
            yield from _signature(name, value)
        elif issubclass(value, Exception):
            yield from (f"python {name}: is a {base.__name__}" for base in value.__mro__[1:-2])
        else:
            yield from _members(name, value)
    loaded = inspect.get_annotations(streamproc.load_model, eval_str=True)["return"]
    yield from _members("load_model()", (get_args(loaded) or [loaded])[0])


def _members(owner, kind):
    for name, member in inspect.getmembers(kind):
        if not name.startswith("_") or name in ("__init__", "__enter__", "__exit__"):
            function = member.fget if isinstance(member, property) else member
            if getattr(function, "__module__", "").startswith("streamproc"):
                yield f"python {owner}.{name}"
                yield from _signature(f"{owner}.{name}", function)


def _signature(name, function):
    required = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"python {name}: argument {place} is {parameter.name}"
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"python {name}: keyword {parameter.name}"
        if parameter.default is not parameter.empty:
            yield f"python {name}: {parameter.name} defaults to {parameter.default!r}"
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required.append(parameter.name)
    yield f"python {name}: requires only ({', '.join(required)})"
