"""Incidents and pooled alarms, wherever people read of them."""

import re

from streamproc import events
from streamproc.alerting.notifications import about_incident
from streamproc.cli.output import EventPrinter
from streamproc.report.ledger import KEPT_OF_EACH_TYPE
from streamproc.report.page import render
from streamproc.report.view import View
from tests.alerting.outcomes import incident, outcome
from tests.report.pages import IMAGE, fits_its_width


def document_of(*stream):
    view = View("scores")
    for event in stream:
        view.ledger.add(event)
    return view.document(0)


def test_each_place_says_what_was_lost_why_where_and_what_next(capsys):
    segment = {"feature": "amount", "low": 5, "high": 7.5}
    event = incident(offset=40, features=["age\nforged"], evidence="It is so.", segment=segment)
    EventPrinter(as_json=False).print(event)
    terminal, notification = capsys.readouterr().out, about_incident(event, 0).text
    assert terminal.startswith("incident     (model fraud) opened, pages. ")
    assert "\nforged" not in terminal + notification
    for text in (terminal, notification, " ".join(document_of(event)["incidents"][0]["lines"])):
        assert "70.0% against a usual 90.0%; 200 extra errors in 1,000 records" in text
        assert "Cause: concept, mostly in age" in text
        assert "It is so." in text
        assert "partitions 0-1, amount from 5 up to 7.5; as of offset 40 of partition 1" in text
        assert "Next: Retrain." in text


def test_the_summary_counts_incidents_and_not_their_events(capsys):
    printer = EventPrinter(as_json=False)
    for event in (
        incident(pages=False),
        incident("updated"),
        incident("resolved"),
        incident("opened", 1, "b", pages=False),
    ):
        printer.print(event)
    printer.summarise("scores", 10, 0)
    assert capsys.readouterr().out.endswith("; 2 incidents (1 paged, 1 still open)\n")


def test_a_replay_tells_of_the_first_remedy_and_of_its_loss_but_not_of_each_refinement(capsys):
    printer = EventPrinter(as_json=False, brief=True)
    for offset, remedy in enumerate(["v1", "v2", "v3", None]):
        printer.print(incident("updated", offset, changed=["remedy"], remedy=remedy))
    assert re.findall(r"as of offset (\d)", capsys.readouterr().out) == ["0", "3"]


def test_an_open_incident_leads_the_page_however_many_follow(visit, tmp_path):
    later = [incident("resolved", number, str(number)) for number in range(KEPT_OF_EACH_TYPE + 9)]
    document = document_of(incident(model=IMAGE, evidence=IMAGE), *later, incident("updated", 0, "50"))
    (path := tmp_path / "page.html").write_bytes(render(document).encode())
    page = visit(path.as_uri(), 360)
    items = page.locator("#incidents > ul > li")
    assert items.first.inner_text().startswith(f"Open, and pages: model “{IMAGE}”")
    assert "1 still open). Earlier ones, all resolved: 10." in page.inner_text("#incidents")
    assert page.get_attribute("#lead", "class") == "changed"
    assert (items.count(), page.locator("img").count()) == (5, 0)
    assert fits_its_width(page)
    page.get_by_role("button", name="Show all").click()
    assert items.count() == KEPT_OF_EACH_TYPE


def test_a_pooled_drift_is_one_change_of_all_its_partitions(capsys):
    pooled = outcome(partition=1, offset=70, partitions=[0, 1, 2])
    document = document_of(pooled, outcome(events.Dismissed, partition=1, offset=70))
    assert [alarm["type"] for alarm in document["alarms"]] == ["drift", "dismissed"]
    answer = " ".join(document["answer"]["sentences"])
    assert "3 of 3 streams changed. In partitions 0-2 together" in answer
    assert "near offset 70 of partition 1" in answer
    EventPrinter(as_json=False).print(pooled)
    assert "(partitions 0-2 pooled, offsets of 1, model fraud)" in capsys.readouterr().out
