import random
from itertools import chain

import pytest
from aiokafka.partitioner import murmur2

from streamproc.joiner.joiner import Message
from streamproc.joiner.placement import EVIDENCE, Evidence, dealt, homes


def test_murmur2_agrees_with_a_client_at_every_length():
    generator = random.Random(0)
    ids = [generator.randbytes(generator.randint(1, 41)) for _ in range(600)]
    assert homes(ids, "murmur2", 1009) == [(murmur2(key) & 0x7FFFFFFF) % 1009 for key in ids]
    assert homes([], "murmur2", 3) == []


def placed(side, partitioner, count=EVIDENCE, shift=0):
    ids = [b"%d" % number for number in range(count)]
    places = zip(ids, homes(ids, partitioner, 4), strict=True)
    return [(Message(side, side, (home + shift) % 4, 0, 0, b""), key) for key, home in places]


@pytest.mark.parametrize(("one", "other"), [("murmur2", "crc32"), ("crc32", "murmur2")])
def test_evidence_takes_both_sides_one_partitioner_and_no_stray(one, other):
    evidence = Evidence(4)
    for read, verdict in [
        (placed("predictions", one), None),
        (placed("labels", other), None),
        (placed("labels", one, EVIDENCE - 1), None),
        (placed("labels", one, 1), one),
        (placed("predictions", one, 1, shift=1), None),
    ]:
        evidence.add(read)
        assert evidence.partitioner == verdict


def test_each_partition_has_one_member_and_a_deal_stands_until_the_members_change():
    generator, before = random.Random(0), {}
    for _ in range(300):
        count, members = generator.choice([2, 7, 7, 7]), generator.sample("abcdefghi", generator.randint(1, 9))
        before = dealt(count, members, before)
        assert sorted(chain(*before.values())) == list(range(count))
        assert len(before) == min(count, len(members))
        assert max(map(len, before.values())) - min(map(len, before.values())) <= 1
        assert dealt(count, members[::-1], before) == before
