"""The joiner on a predictions or labels topic that is made anew."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from streamproc.joiner.joiner import standard_fields
from streamproc.kafka.connection import BrokerError
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic
from streamproc.state.join_store import JoinStore
from streamproc.workers.join.agent import JoinAgent
from streamproc.workers.join.options import JoinOptions
from streamproc.workers.options import WorkerOptions
from tests.support.anew import make_anew
from tests.support.harness import all_values

pytestmark = pytest.mark.long


FIELDS = {"predictions": {"prediction": 1, "features": {"x": 1}}, "labels": {"label": 1}}


class Site:
    def __init__(self, connection, topic, directory):
        self.connection, self.topic, self._directory = connection, topic, directory
        for side in FIELDS:
            ensure_input_topic(connection, f"{topic}-{side}", 1)

    def feed(self, side, ids):
        with Publisher(self.connection) as publisher:
            for key in ids:
                publisher.send(f"{self.topic}-{side}", json.dumps({"id": key} | FIELDS[side]).encode())

    def joined(self):
        return sorted(json.loads(value)["id"] for value in all_values(self.connection, self.topic))

    def saved(self):
        return all_values(self.connection, f"{self.topic}.streamproc.joiner-state")

    @contextmanager
    def joining(self, group="streamproc"):
        """Yields a function that waits for an id's pair, and raises what stopped the joiner before it."""
        topics = {f"{side}_topic": f"{self.topic}-{side}" for side in FIELDS}
        join = JoinOptions(**topics, join_idle="0.1s", state_dir=self._directory)
        agent = JoinAgent(self.connection, self.topic, WorkerOptions(group=group), join, standard_fields)
        agent._create_topics()
        lease = SimpleNamespace(is_held=True, committed=lambda _: {}, show=lambda _: None)  # A group takes seconds.

        def work():
            while not agent.stopping.is_set():
                agent._try_to_work(lease, store)

        def wait_for(key):
            deadline = time.monotonic() + 20
            while key not in self.joined():
                if running.done():
                    running.result()
                assert time.monotonic() < deadline

        with JoinStore(self._directory / group) as store, ThreadPoolExecutor() as threads:
            running = threads.submit(work)
            try:
                yield wait_for
            finally:
                agent.stopping.set()


@pytest.fixture
def site(connection, topic, tmp_path):
    site = Site(connection, topic, tmp_path)
    site.feed("predictions", "abc")
    site.feed("labels", "a")
    return site


@pytest.mark.parametrize("side", FIELDS)
def test_progress_in_an_earlier_topic_is_refused_and_kept(site, side):
    with site.joining() as wait_for:
        wait_for("a")
    saved = site.saved()
    make_anew(site.connection, f"{site.topic}-{side}")
    site.feed("predictions", "defg")
    site.feed("labels", "defg")
    with site.joining() as wait_for, pytest.raises(BrokerError, match=f"-{side}' was deleted and made anew.*--group"):
        wait_for("g")
    assert (site.joined(), site.saved()) == (["a"], saved)
    with site.joining("second") as wait_for:
        wait_for("g")
    assert site.joined() == list("adefg")


def test_a_running_joiner_writes_nothing_from_the_new_topic(site):
    with site.joining() as wait_for:
        wait_for("a")
        make_anew(site.connection, f"{site.topic}-labels")
        site.feed("labels", "bc")
        with pytest.raises(BrokerError, match=r"-labels' .*(made anew|does not exist)"):
            wait_for("c")
    assert site.joined() == ["a"]
