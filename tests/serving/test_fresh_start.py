"""LiveModel on a models topic that is made anew."""

import time
from types import SimpleNamespace

import pytest

from streamproc import LiveModel
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic
from tests.serving.published import event
from tests.support.anew import make_anew


def publish(connection, topic, *numbers):
    ensure_input_topic(connection, f"{topic}.models", 1)
    with Publisher(connection) as publisher:
        for number in numbers:
            publisher.publish(event(number, topic=topic))


def version_after_refresh(live):
    deadline = time.monotonic() + 30
    while not live.refresh():
        assert time.monotonic() < deadline
    return live.version


@pytest.mark.parametrize("numbers", [[1], [1, 2], [1, 2, 3]], ids=["shorter", "as long", "longer"])
def test_a_running_one_and_a_new_one_take_the_models_of_the_new_topic(connection, topic, numbers):
    publish(connection, topic, 100, 200)
    with LiveModel(connection, topic) as running:
        assert running.version == "v200"
        make_anew(connection, f"{topic}.models")
        publish(connection, topic, *numbers)
        with LiveModel(connection, topic) as new:
            assert new.version == f"v{numbers[-1]}"
        assert version_after_refresh(running) == f"v{numbers[-1]}"


def test_the_old_model_counts_as_withdrawn_unless_it_is_pinned(connection, topic):
    publish(connection, topic, 100)
    own = {"fallback": SimpleNamespace(), "fallback_version": "own"}
    with (
        LiveModel(connection, topic) as alone,
        LiveModel(connection, topic, **own) as backed,
        LiveModel(connection, topic, version="v100", **own) as pinned,
    ):
        make_anew(connection, f"{topic}.models")
        assert list(map(version_after_refresh, (alone, backed, pinned))) == ["v100", "own", "v100"]
