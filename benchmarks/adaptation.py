"""Closed-loop accuracy / G-mean on four public streams, beside six other ways to keep a model up to date."""

import argparse
from pathlib import Path

import numpy as np
from river import drift, forest, linear_model, preprocessing
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks.harness import in_parallel, print_table
from streamproc.evaluation.streams import STREAMS
from streamproc.replaying.closed_loop import ClosedLoop
from streamproc.replaying.two_layers import TwoLayerLearner
from streamproc.settings import Settings

NAMES = ("usenet1", "spam", "weather", "elec2")


def ours(features, labels, train):
    values = [{"features": row, "label": label} for row, label in zip(features.tolist(), labels.tolist(), strict=True)]
    learner = TwoLayerLearner(Settings(), "bench", 0, lambda first, last: enumerate(values[first : last + 1], first))
    loop = ClosedLoop(learner, train)
    kinds = [event.type for event in loop.feed(range(len(values)), values) + loop.close()]
    remark = f"{kinds.count('drift')} drifts, {kinds.count('model')} models"
    return [each.prediction for each in loop.take_predictions()], remark


def retrained(new_detector):
    """A linear SVM, fitted again on the latest `train` rows whenever the detector fires."""

    def run(features, labels, train):
        def fit(end):
            rows = slice(end - train, end)
            if len(set(labels[rows])) == 1:
                return np.full(len(labels), labels[end - 1])
            return (
                make_pipeline(StandardScaler(), SVC(kernel="linear"))
                .fit(features[rows], labels[rows])
                .predict(features)
            )

        detector, current, predictions, fits = new_detector and new_detector(), fit(train), [], 0
        for row in range(train, len(labels)):
            predictions.append(current[row])
            if detector:
                detector.update(bool(current[row] != labels[row]))
                if detector.drift_detected:
                    detector, current, fits = new_detector(), fit(row + 1), fits + 1
        return predictions, f"{fits} models" if detector else ""

    return run


def online(new_model):
    def run(features, labels, train):
        model, predictions = new_model(), []
        for row, (values, label) in enumerate(zip(features.tolist(), labels.tolist(), strict=True)):
            record = dict(enumerate(values))
            if row >= train:
                predictions.append(int(model.predict_one(record)))
            model.learn_one(record, bool(label))
        return predictions, ""

    return run


METHODS = {
    "**streamproc**": ours,
    "frozen linear SVM": retrained(None),
    "repeat the last label": lambda features, labels, train: (labels[train - 1 : -1], ""),
    "river ADWIN, SVM retrained": retrained(drift.ADWIN),
    "river DDM, SVM retrained": retrained(drift.binary.DDM),
    "river logistic regression, learning from every record": online(
        lambda: preprocessing.StandardScaler() | linear_model.LogisticRegression()
    ),
    "river adaptive random forest": online(lambda: forest.ARFClassifier(seed=0)),
}


def measure(method, name, data, run=0):
    stream = STREAMS[name]
    features, labels = stream.rows(0, run, data)
    predictions, remark = METHODS[method](features, labels, stream.train)
    truth = labels[stream.train :]
    hits = truth == np.asarray(predictions)
    return hits.mean(), np.sqrt(hits[truth == 0].mean() * hits[truth == 1].mean()), remark


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the public files")
    data = parser.parse_args().data
    results = in_parallel(measure, [(method, name, data) for method in METHODS for name in NAMES])
    cells = (f"{accuracy:.3f} / {g_mean:.3f}" + (remark and f" ({remark})") for accuracy, g_mean, remark in results)
    print_table(["", *NAMES], [[method, *(next(cells) for _ in NAMES)] for method in METHODS])
    runs = in_parallel(measure, [("**streamproc**", "usenet1", data, run) for run in range(1000, 1020)])
    accuracies = [accuracy for accuracy, _, _ in runs]
    spread = f"from {min(accuracies):.3f} to {max(accuracies):.3f}"
    print(f"usenet1 in 20 other orders: mean {np.mean(accuracies):.3f}, {spread}")


if __name__ == "__main__":
    main()
