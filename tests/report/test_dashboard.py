"""The live page, and the report of a topic, on real Kafka."""

import gzip
import http.client
import json
import re
import socket
from contextlib import closing
from urllib.parse import urlsplit

from confluent_kafka.admin import AdminClient, NewTopic
from playwright.sync_api import expect

from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_state_topic
from streamproc.report import live
from streamproc.state.envelope import pack
from streamproc.state.monitor import PartitionState
from tests.report.pages import assert_markup_is_text, fits_its_width, is_drawn, named_like_markup, view_in
from tests.streams import drifting_stream
from tests.support.checkout import ROOT
from tests.support.harness import PATIENCE

expect.set_options(timeout=1000 * PATIENCE)


def create(deployment, partitions):
    admin = AdminClient(deployment.connection.confluent())
    admin.create_topics([NewTopic(deployment.topic, partitions)])[deployment.topic].result()
    return admin


def status(address, method="GET", path="/", **headers):
    with closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=30)) as client:
        client.request(method, path, headers=headers)
        return client.getresponse().status


def test_the_page_follows_a_group_and_agrees_with_a_replay(deployment, visit, run, tmp_path):
    admin = create(deployment, 2)
    records = named_like_markup(3000, 2000)
    deployment.send(0, [*drifting_stream(1000), {"label": 1}])
    deployment.send(1, records[:1000])
    dashboard = deployment.start("dashboard", "--port", 0)
    address = deployment.routes(dashboard) + "/"
    assert address.startswith("http://127.0.0.1:")
    page = visit(address)
    expect(page.locator("#warnings")).to_contain_text("No worker of the group “streamproc”")
    assert [name for name in admin.list_topics(timeout=30).topics if deployment.topic in name] == [deployment.topic]

    worker = deployment.start("worker", "--no-http")
    expect(page.locator("#answer")).to_contain_text(
        "1 record was unusable, and not counted. The workers have counted 2,000"
    )
    assert page.inner_text("h1") == "No drift on record."
    deployment.send(1, records[1000:])
    expect(page.locator("#answer")).to_contain_text(re.compile("1 drift on record.*adapted model.*4,000 records"))
    expect(page.locator("#warnings")).to_have_text("")
    expect(page.locator("#incidents")).to_contain_text("Open, and pages")
    expect(page.locator("#quality")).to_contain_text("incident that paged")
    assert is_drawn(page, "rate", "#quality") == is_drawn(page, "band", "#quality") == [True]
    expect(page.locator("#incidents")).to_contain_text(re.compile("So far: .*records before it", re.DOTALL))
    assert is_drawn(page, "drift") == is_drawn(page, "band") == [True] * 4
    assert_markup_is_text(page)
    worker.kill()
    phone = visit(address, 360)
    assert_markup_is_text(phone)
    assert fits_its_width(phone)
    phone.close()

    for jobs in (1, 2):
        assert run("replay", deployment.address, "--jobs", jobs, "--report", tmp_path / f"{jobs}.html").status == 0
        assert view_in(tmp_path / f"{jobs}.html")["streams"] == page.evaluate("view.streams")
    groups = {group.group_id for group in admin.list_consumer_groups().result().valid}
    assert "streamproc.reader" not in groups
    assert {name.rpartition(".")[2] for name in groups if deployment.topic in name} == {"monitor", "pool", "validator"}

    hosts = ("localhost:1", "[::1]:1", "evil.test", "127.0.0.1.evil.test", "")
    assert [status(address, Host=host) for host in hosts] == [200, 200, 403, 403, 403]
    assert (status(address, "POST"), status(address, path="/assets/page.js")) == (501, 404)

    assert visit.faults == []
    deployment.stop(dashboard)
    expect(page.locator("#warnings")).to_contain_text("out of date")
    page.evaluate("void (window.fetch = () => new Promise(() => {}))")  # Chromium logs each refused request.
    visit.faults[:] = [fault for fault in visit.faults if "Failed to load resource" not in fault]


def test_stopped_workers_and_damaged_state_are_said(deployment, monkeypatch):
    create(deployment, 1)
    deployment.send(0, drifting_stream(50))
    _, changelog = group_and_changelog("streamproc", deployment.topic, "monitor")
    ensure_state_topic(deployment.connection, changelog, deployment.topic)
    with Publisher(deployment.connection) as publisher:
        publisher.send(changelog, b"rubbish", b"0/stream/default", 0)
        publisher.send(changelog, pack(PartitionState(next_offset=20)), b"0/partition", 0)
    monkeypatch.setattr(live, "_STALLED_SECONDS", 0)
    with closing(live.LiveView(deployment.connection, deployment.topic, "streamproc")) as view:
        deployment.wait_until(lambda: view.read_for(0.1) or "waiting" in view.document()["warnings"][-1])
        damaged, stalled = view.document()["warnings"]
    assert "not written by streamproc" in damaged
    assert stalled.startswith("30 records are waiting in 1 of 1 partitions")


def test_the_last_releases_state_gives_its_estimate_and_says_what_is_missing(deployment):
    create(deployment, 1)
    frozen = json.loads(gzip.decompress((ROOT / "tests/compatibility/0cbb747/scenario-estimate.json.gz").read_bytes()))
    _, changelog = group_and_changelog("streamproc", deployment.topic, "pool")
    ensure_state_topic(deployment.connection, changelog, deployment.topic)
    with Publisher(deployment.connection) as publisher:
        for key, entry in frozen["pool"].items():
            publisher.send(changelog, entry.encode(), f"0/{key}".encode(), 0)
    with closing(live.LiveView(deployment.connection, deployment.topic, "streamproc")) as view:
        deployment.wait_until(lambda: view.read_for(0.1) or view.document()["estimates"])
        assert "until a worker of this release" in view.document()["warnings"][-1]


def test_a_missing_topic_and_a_taken_port_are_one_line(deployment, run, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    command = "dashboard", "--broker", deployment.connection.broker, "--topic", deployment.topic
    missing = run(*command)
    create(deployment, 1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = run(*command, "--port", taken.getsockname()[1])
    assert (missing.status, busy.status) == (1, 1)
    assert deployment.topic in missing.err
    assert "Change --host or --port" in busy.err
