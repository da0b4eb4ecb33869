from types import SimpleNamespace

import pytest
from pydantic import TypeAdapter

from streamproc.events import (
    Concern,
    Explanation,
    FeatureShare,
    Level,
    ModelPublished,
    PerformanceShift,
    Segment,
    decode_event,
)
from streamproc.state.incident import IncidentState
from streamproc.validator.incidents import follow

STORED = TypeAdapter(IncidentState | None)


def level(**changes):
    usual = {"episode": 5000, "records": 300, "harmful": True, "size": 0.1, "wait": "for_cause", "extra_errors": 30}
    return Level(**usual | changes, accuracy=0.8, usual_accuracy=0.9, rates=[(2, 0.9, 0.7)])


def shift(cause="data_fault", direction="worse"):
    explanation = Explanation(rates=[], features=[FeatureShare(name="age", share=1)], left_out=[])
    return PerformanceShift.model_construct(cause=cause, direction=direction, evidence="Why.", explanation=explanation)


def model(version, *, better=True, withdrawn=False):
    return ModelPublished.model_construct(version=version, better=better, withdrawn=withdrawn)


class Story:
    """Each step goes through the stored form, as after a restart."""

    def __init__(self):
        self.state, self.offset, self.told, self.times_read = None, 5000, [], 0

    def step(self, level, *events, stage="refine", after=300, concerns=()):
        self.offset += after
        place = {"topic": "t", "partition": 2, "partitions": [], "model": "m", "classes": ["no", "yes"]}
        candidate = SimpleNamespace(**place, level=level, stage=stage, issued_offset=self.offset)
        candidate.id, candidate.segment = str(self.offset), None
        state, told = follow(self.state, candidate, events, self._time, concerns)
        self.state = STORED.validate_json(STORED.dump_json(state))
        self.told += told
        return [(event.status, *event.changed) for event in told]

    def _time(self):
        self.times_read += 1
        return "noon"


@pytest.fixture
def story():
    return Story()


def test_an_incident_says_what_was_lost_why_and_where(story):
    assert story.step(level(), shift(), stage="look") == [("opened",)]
    [event] = story.told
    assert (event.pages, event.cause, event.features, event.partitions) == (True, "data_fault", ["age"], [2])
    assert (event.offset, event.time, event.extra_errors) == (5300, "noon", 30)
    assert [(rate.rate, rate.label, rate.change) for rate in event.rates] == [("tpr", "yes", -0.2)]
    assert decode_event(event.to_json()) == event


def test_only_news_is_told_and_all_under_one_id(story):
    story.step(level(harmful=False), shift("unknown"), stage="look")
    assert story.step(level(harmful=False, records=900), model("a", better=False)) == []
    assert story.step(level()) == [("updated", "pages")]
    assert story.step(level(), shift("class_mix"), model("b"), stage="look") == [("updated", "cause", "remedy")]
    assert story.step(level(size=0.25)) == [("updated", "size")]
    assert story.step(None, model("b", better=False, withdrawn=True)) == [("updated", "remedy")]
    assert story.step(level(size=0.25, ended="recovered")) == [("resolved",)]
    assert [event.pages for event in story.told] == [False, *[True] * 5]
    assert [event.remedy for event in story.told] == [None, None, "b", "b", None, None]
    assert len({(event.incident_id, event.key) for event in story.told}) == 1
    assert len({event.id for event in story.told}) == story.times_read == 6
    assert story.state is None


def test_a_change_within_the_usual_range_opens_nothing(story):
    assert story.step(None, shift(), stage="look") == []
    assert story.step(level(ended="recovered")) == []


def test_a_page_waits_a_while_for_an_undecided_look(story):
    assert story.step(level(), stage="look") == []
    assert story.step(level(records=1024, wait="for_open_look")) == []
    assert story.step(level(records=2048, wait="no_longer")) == [("opened",)]
    assert story.told[0].cause == "unknown"


@pytest.mark.parametrize(("after", "cause"), [(1500, "data_fault"), (50_000, "unknown")])
def test_only_a_recent_outcome_explains_what_the_gauge_found_alone(story, after, cause):
    story.step(None, shift(), stage="look")
    story.step(level(records=1024, wait="for_open_look"), after=after)
    assert [event.cause for event in story.told] == [cause]


def test_causes_do_not_swap_back_and_forth(story):
    for event in (
        shift("input_mix"),
        shift("class_mix"),
        shift("input_mix"),
        shift("unknown"),
        shift("release", "better"),
    ):
        story.step(level(), event, stage="look")
    assert [event.cause for event in story.told] == ["input_mix", "class_mix"]


def test_other_traffic_does_not_explain_a_new_concept_away(story):
    for cause in ("input_mix", "concept", "class_mix", "data_fault"):
        story.step(level(), shift(cause), stage="look")
    assert [event.cause for event in story.told] == ["input_mix", "concept", "data_fault"]


def test_an_incident_whose_end_was_never_reported_gives_way_to_the_next(story):
    story.step(level(), shift(), stage="look")
    assert story.step(level(episode=9000), shift(), stage="look") == [("resolved",), ("opened",)]
    assert story.told[1].resolution == "superseded"
    assert story.told[0].incident_id == story.told[1].incident_id != story.told[2].incident_id


def feed(name="age", **changes):
    return Concern(kind="feed", key=name, cause="data_fault", features=[name], evidence=f"{name} broke.", **changes)


def segment(**changes):
    place = Segment(feature="country", value="PT", share=0.02)
    figures = {"records": 100, "accuracy": 0.5, "usual_accuracy": 0.9}
    return Concern(kind="segment", key="PT", cause="concept", segment=place, **figures | changes)


def test_labels_confirm_the_harm_of_a_broken_feed_in_the_same_incident(story):
    assert story.step(None, concerns=[feed()]) == [("opened",)]
    assert (story.told[0].pages, story.told[0].cause, story.told[0].accuracy) == (True, "data_fault", None)
    assert story.step(None, concerns=[feed("city")]) == [("updated", "features")]
    assert story.step(level(), shift(), stage="look") == [("updated", "harm")]
    assert (story.told[-1].features, story.told[-1].accuracy) == (["age", "city"], 0.8)
    story.step(None, concerns=[feed(ended="recovered"), feed("city", ended="recovered")])
    assert story.told[-1].status == "updated"
    assert story.step(level(ended="recovered")) == [("resolved",)]
    assert len({event.incident_id for event in story.told}) == 1
    assert story.state is None


def test_the_late_labels_of_a_repaired_feed_do_not_page_again(story):
    story.step(None, concerns=[feed()])
    assert story.step(None, concerns=[feed(ended="recovered")]) == [("resolved",)]
    assert story.step(level(), shift(), stage="look") == []
    assert story.step(level(records=900, ended="recovered")) == [("resolved", "harm")]
    assert {(event.incident_id, event.cause) for event in story.told} == {(story.told[0].incident_id, "data_fault")}
    assert len({event.id for event in story.told}) == 3
    assert story.step(level(episode=9000), shift(), stage="look") == [("opened",)]


def test_another_loss_after_a_repaired_feed_pages(story):
    story.step(None, concerns=[feed()])
    story.step(None, concerns=[feed(ended="recovered")])
    assert story.step(level(), shift("class_mix"), stage="look") == [("opened",)]


def test_a_segment_is_named_only_while_it_explains_the_loss(story):
    assert story.step(None, concerns=[segment(ended="recovered")]) == []
    story.step(None, concerns=[segment()])
    assert (story.told[0].segment.value, story.told[0].extra_errors) == ("PT", 40)
    assert story.step(level(), shift("class_mix"), stage="look") == [("updated", "cause", "segment", "harm")]
    assert story.told[1].segment is None
    assert story.step(level(ended="recovered")) == [("updated", "cause", "segment")]
    assert story.step(None, concerns=[segment(ended="accepted")]) == [("resolved",)]
    assert (story.told[-1].resolution, story.told[-1].pages) == ("accepted", True)
