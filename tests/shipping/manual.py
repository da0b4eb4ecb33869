"""Finds the examples in the README, in every page of docs/ and in each command's help."""

import inspect
import re
import shlex
from itertools import groupby
from typing import NamedTuple

from streamproc.cli.commands import COMMANDS, load_command
from streamproc.kafka.connection import Connection
from streamproc.kafka.topics import ensure_input_topic
from tests.support.checkout import ROOT

BROKER, TOPIC = "localhost:9092", "scores"
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]
_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)


class Command(NamedTuple):
    place: str
    words: list[str]
    variables: dict[str, str]

    @property
    def is_service(self):
        return self.words[1] in ("worker", "watch", "dashboard") or "--listen" in self.words

    def __str__(self):
        return f"{self.place}: {' '.join(self.words)}"


class Step(NamedTuple):
    action: Command | str
    """A command, or Python."""
    quoted: str = ""
    """What the page says that it prints."""


def blocks(*languages, pages=PAGES):
    """The page and the text of each fenced block, in those languages."""
    found = ((page.name, *block) for page in pages for block in _FENCE.findall(page.read_text()))
    return [(place, text) for place, language, text in found if language in languages]


def steps(page):
    """Its Python and its commands of streamproc, in order. A block of text is the output of the step before it."""
    found = []
    for language, text in _FENCE.findall(page.read_text()):
        if language == "sh":
            found += [Step(each) for each in _commands_in(page.name, text) if each.words[0] == "streamproc"]
        elif language == "python":
            found.append(Step(text))
        else:
            assert language == "text"
            assert not found[-1].quoted
            found[-1] = found[-1]._replace(quoted=text)
    return found


def is_quoted_from(quoted, output):
    """Whether the output has those whole lines. `...` stands for any text within one event."""
    within_event = r"(?:.|\n )*"
    return bool(re.search("^" + within_event.join(map(re.escape, quoted.split("..."))), output, re.M))


def python_examples():
    """Those that are no step of the tutorial."""
    in_tutorial = [step.action for step in steps(TUTORIAL)]
    return [(page, code) for page, code in blocks("python") if code not in in_tutorial]


def languages():
    return {language for page in PAGES for language, _ in _FENCE.findall(page.read_text())}


def commands():
    scripts = blocks("sh")
    scripts += [(place, "\n".join(re.findall(r"^\$ (.+)", text, re.M))) for place, text in blocks("console")]
    scripts += [("--help", inspect.getdoc(load_command(name)).partition("Examples:")[2]) for name in COMMANDS]
    return [command for place, script in scripts for command in _commands_in(place, script)]


def own_commands():
    """Those of streamproc, each once, however many pages have it, and none that is a step of the tutorial."""
    in_tutorial = [step.action[1:] for step in steps(TUTORIAL) if isinstance(step.action, Command)]
    ours = [command for command in commands() if command.words[0] == "streamproc" and command[1:] not in in_tutorial]
    return list({str(command[1:]): command for command in ours}.values())


def localised(words, folder, broker, topic, others=()):
    """The words of an example, and its settings file, with the test's own addresses. No other address gets through."""
    (folder / "streamproc.toml").write_text(f'broker = "{broker}"\ntopic = "{topic}"\n')
    ours = {BROKER: broker, TOPIC: topic, f"kafka://{BROKER}/{TOPIC}": f"kafka://{broker}/{topic}", **dict(others)}
    for flag, word in zip(["", *words], words, strict=False):
        assert word in ours or not (flag == "--broker" or "://" in word), f"use {BROKER} and the topic {TOPIC}"
    return [ours.get(word, word) for word in words]


def secured_variables(example, kafka, topic, folder):
    """The example's login, to a new topic on the tests' TLS listener, with the rights that the manual lists."""
    login = kafka.add_user(topic)
    ensure_input_topic(Connection(broker=kafka.address("PLAINTEXT")), topic, 1)
    kafka.allow_a_worker(topic, topic)
    (password := folder / "password").write_text(kafka.password)
    ours = {"broker": login["broker"], "topic": topic, "sasl_username": topic, "sasl_password_file": password}
    named = [name.removeprefix("STREAMPROC_").lower() for name in example.variables]
    return {name: ours[name] for name in named} | {"ssl_ca_file": login["ssl_ca_file"]}


def mentions():
    """Commands within a sentence or a table, which may be incomplete."""
    texts = ((page.name, _FENCE.sub("", page.read_text())) for page in PAGES)
    spans = ((place, span) for place, text in texts for span in re.findall(r"`([^`]+)`", text))
    return [
        Command(place, shlex.split(span), {})
        for place, span in spans
        if re.match(r"(streamproc|make|python -m) ", span)
    ]


def _commands_in(place, script):
    exported = {}
    for line in script.replace("\\\n", " ").splitlines():
        for is_operator, group in groupby(shlex.split(line, comments=True), ("&&", "||", "|").__contains__):
            words = [] if is_operator else list(group)
            if words[:1] == ["export"]:
                exported |= dict(word.split("=", 1) for word in words[1:])
                continue
            variables = dict(exported)
            while words and re.match(r"[A-Z_]+=", words[0]):
                variables.update([words.pop(0).split("=", 1)])
            end = next((number for number, word in enumerate(words) if word in (">", "&")), None)
            if words:
                yield Command(place, words[:end], variables)
