"""Layer II by default: which windows are compared, and what is looked for before any test is run."""

from collections import Counter
from typing import Any

import numpy as np

from streamproc.events import Candidate
from streamproc.settings import Settings, look_level, permutations_of
from streamproc.state.validator import Reference
from streamproc.validator.causes import blame_features, diagnose, name_new_class
from streamproc.validator.comparison import Comparison, Sample
from streamproc.validator.examination import Diagnosis, blocks_of, require_records, testable_examples
from streamproc.validator.reference import rows_of
from streamproc.validator.symptoms import find_symptoms
from streamproc.validator.windows import Row, Windows

# Fresh rows of a class not seen before. One or two may be typing errors.
_ROWS_OF_A_NEW_CLASS = 3
# No concept stays quite the same for months. Against the reference, it must cost this share of errors to count.
_ERODED = 0.005
# Against the reference: fewer fresh rows tell nothing of a slow change, and more add little to its some 4,000.
_FRESH_ROWS = (200, 6000)


class Inquiry:
    def __init__(self, candidate: Candidate, settings: Settings, estimator: Any, random: np.random.Generator) -> None:
        self._candidate, self._settings, self._estimator, self._random = candidate, settings, estimator, random

    def find_cause(self, windows: Windows, reference: Reference) -> Diagnosis | None:
        """None while only a later look can tell. Raises CannotTest."""
        candidate = self._candidate
        require_records(candidate, windows)
        predicted = {row.prediction for row in windows.before + windows.after}
        for label, count in Counter(row.label for row in windows.after).most_common():
            if label in candidate.new_classes and label not in predicted and count >= _ROWS_OF_A_NEW_CLASS:
                return name_new_class(
                    label, candidate.after.label_counts[candidate.classes.index(label)] / candidate.after.records
                )
        found = self._compare(windows.before, windows.after)[0]
        # A slow change hides between neighbouring windows, also behind a move of the inputs.
        may_be_slow = found.cause in ("unknown", "input_mix") if found else candidate.is_slow
        if may_be_slow and reference.rows and candidate.rates_confirmed and candidate.direction != "better":
            return self._against(reference, windows, found) or found
        return found

    def _against(self, reference: Reference, windows: Windows, nearby: Diagnosis | None) -> Diagnosis | None:
        fresh = [row for row in windows.since_change if row.offset >= self._candidate.after.first_offset]
        if len(fresh) < _FRESH_ROWS[0] or reference.last_offset >= self._candidate.change_offset:
            return None
        found, compared = self._compare(rows_of(reference), fresh[-_FRESH_ROWS[1] :])
        if found is None or compared is None:
            return None
        is_erosion = found.cause == "concept" and compared.loss.for_same_inputs >= _ERODED
        explains = nearby is not None and nearby.cause == "unknown" and found.cause not in ("concept", "unknown")
        place = f"offsets {reference.first_offset} to {reference.last_offset}"
        evidence = f"{found.evidence} It shows against a sample of {place}, so it may have built up slowly."
        return found._replace(evidence=evidence) if is_erosion or explains else None

    def _compare(self, before: list[Row], after: list[Row]) -> tuple[Diagnosis | None, Comparison | None]:
        candidate, rows = self._candidate, before + after
        # A feature that appears while the model gets worse is an addition, and no repair.
        features = [row.features for row in before], [row.features for row in after]
        faults = find_symptoms(*features, candidate.block_length, repairs=candidate.direction != "worse")
        if certain := [fault for fault in faults if fault.is_certain]:
            return blame_features(certain), None
        examples = testable_examples(rows, candidate)
        numbers = dict(zip((row.label for row in rows), examples.labels.tolist(), strict=True))
        sample = Sample(
            examples,
            np.array([numbers.get(row.prediction, len(examples.classes)) for row in rows]),
            [row.score for row in rows],
            *blocks_of(before, after, candidate),
            np.array([row.weight for row in rows]),
        )
        compared = Comparison(sample, permutations_of(self._settings), self._estimator, self._random)
        return diagnose(candidate, compared, faults, look_level(self._settings)), compared
