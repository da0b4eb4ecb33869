"""A quick classifier for the permutation test, which the suite can hold in the middle of a test."""

import os
import time
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

GATE_VARIABLE = "FAULT_GATE"


class GatedClassifier(ClassifierMixin, BaseEstimator):
    """Nearest class mean. While the gate's file exists, `fit` writes its process id there and waits."""

    def fit(self, rows, labels):
        if gate := os.environ.get(GATE_VARIABLE):
            _wait_at(Path(gate))
        self.classes_ = np.unique(labels)
        self.means_ = np.stack([rows[labels == label].mean(axis=0) for label in self.classes_])
        return self

    def predict(self, rows):
        return self.classes_[np.argmax(rows @ self.means_.T - (self.means_**2).sum(axis=1) / 2, axis=1)]


def _wait_at(gate):
    try:
        handle = os.open(gate, os.O_WRONLY | os.O_APPEND)
    except FileNotFoundError:
        return
    os.write(handle, b"%d\n" % os.getpid())
    os.close(handle)
    while gate.exists():
        time.sleep(0.05)
