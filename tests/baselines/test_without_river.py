import sys

import pytest

from tests.streams import drifting_stream, write_json_lines


@pytest.fixture
def stream(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "river", None)
    monkeypatch.setitem(sys.modules, "streamproc.baselines.from_river", None)
    return write_json_lines(tmp_path / "stream.jsonl", drifting_stream(500))


@pytest.mark.parametrize("name", ["LFR", "A-HLFR", "STEPD", "DDM-OCI", "ECDD", "PerfSim", "none", "default"])
def test_our_own_detectors_need_no_river(run, stream, name):
    assert run("replay", stream, "--detector", name, "--json").events[-1]["records"] == 500


@pytest.mark.parametrize("name", ["DDM", "A-EDDM", "HDDM", "any-of", "ADWIN"])
def test_the_others_say_what_to_install(run, stream, name):
    for command in (("replay", stream), ("evaluate", "--stream", "sea")):
        result = run(*command, "--detector", name)
        assert (result.status, "pip install 'streamproc[baselines]'" in result.err) == (2, True)
