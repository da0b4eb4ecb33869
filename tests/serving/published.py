"""Hand-made models and events, so that the tests of serving do not depend on what the validator learns."""

from streamproc.events import ModelPublished, Scores, Substitute

SCORES = Scores(accuracy=0.9, balanced_accuracy=0.9, g_mean=0.9)


def plain_model(classes=(0, 1)):
    """The second class where x is positive."""
    return {
        "format_version": 1,
        "classes": list(classes),
        "features": ["x"],
        "categories": [None],
        "center": [0],
        "scale": [1],
        "clip": None,
        "weights": [[1]],
        "kernel": None,
        "intercepts": [0],
    }


def scored_model(classes=(0, 1), **shape):
    """The second class where the team's score is low."""
    score = {"entries": None, "is_probability": True, "rises_with": classes[1]} | shape
    changes = {"format_version": 2, "center": [0, 0], "scale": [1, 1], "weights": [[0, -1]], "score": score}
    return plain_model(classes) | changes


def event(number, classifier=None, substitute=None, **changes):
    fields = {
        "id": str(number),
        "topic": "t",
        "partition": 0,
        "model": "default",
        "version": f"v{number}",
        "drift_id": "d",
        "parent_id": None,
        "trained_to_offset": number,
        "training_records": 100,
        "method": "fresh",
        "concept_returned": False,
        "refinement": 0,
        "scores": SCORES,
        "deployed_scores": SCORES,
        "better": True,
        "classifier": classifier or plain_model(),
        "without_score": substitute and Substitute(version=f"v{number}-plain", scores=SCORES, classifier=substitute),
    }
    return ModelPublished(**fields | changes)


def withdrawal(of, number):
    return of.model_copy(update={"id": str(number), "trained_to_offset": number, "better": False, "withdrawn": True})
