import json

from streamproc.cli.output import EventPrinter
from streamproc.events import DeadLetter

HOSTILE = "\x1b[2J\x9b31m\u202e\n[bold]café"
LETTER = DeadLetter(id="1", topic="t", partition=0, offset=7, reason=HOSTILE, value_base64="", truncated=False)


def test_users_text_stays_text_on_one_line(capsys):
    EventPrinter(as_json=False).print(LETTER)
    assert capsys.readouterr().out.endswith(r"offset 7: \x1b[2J\x9b31m\u202e\n[bold]café" + "\n")


def test_json_keeps_the_text_and_holds_no_control_character(capsys):
    EventPrinter(as_json=True).print(LETTER)
    line = capsys.readouterr().out.removesuffix("\n")
    assert line.isprintable()
    assert json.loads(line)["reason"] == HOSTILE


def test_a_flood_of_dead_letters_is_cut_short_and_still_counted(capsys):
    printer = EventPrinter(as_json=False, brief=True)
    for _ in range(100):
        printer.print(LETTER)
    assert len(capsys.readouterr().out.splitlines()) == 11
    assert printer.counts["dead_letter"] == 100
