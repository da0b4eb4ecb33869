from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics
from tests.serving.published import event


def test_pooled_models_are_one_line_that_covers_their_partitions(connection, topic, run):
    ensure_input_topic(connection, topic, 4)
    ensure_output_topics(connection, topic)
    pooled = {"partitions": [0, 1, 2]}
    with Publisher(connection) as publisher:
        for each in (
            event(900, partition=1, position=1000, **pooled),
            event(5, partition=3),
            event(10, partition=2, position=2000, version="v900", withdrawn=True, better=False, **pooled),
            event(7, partition=2, position=3000, **pooled),
        ):
            publisher.publish(each, topic)

    def listed(partition):
        result = run("models", "--broker", connection.broker, "--topic", topic, "--partition", partition)
        return [(cells[0], cells[-3], cells[-1]) for cells in map(str.split, result.out.splitlines()[1:])]

    assert listed(0) == [("v900", "0-2", "yes"), ("v7", "0-2", "no")]
    assert listed(3) == [("v5", "3", "no")]
