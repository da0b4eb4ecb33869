"""What changed between two windows, and the sentence that says how we know."""

from collections.abc import Sequence

import numpy as np

from streamproc.detection.rates import shift_scores
from streamproc.events import Candidate, LossShares
from streamproc.records import Label, is_ours
from streamproc.support.compiled import Floats
from streamproc.validator.comparison import Comparison
from streamproc.validator.examination import Diagnosis
from streamproc.validator.symptoms import Symptom

# A side question's strength, which is about -log(p). Chance reaches it once in some four hundred times.
_CLEAR = 6.0
# Where the inputs moved, the strata are only estimated, and a daily cycle asks again and again. So a change of concept
# then needs a p near one in 4,000, rows enough to fit the strata, and a move of the errors of three standard errors.
_BEYOND_DOUBT, _ROWS_FOR_STRATA, _CLEAR_LOSS = 10.0, 100, 3.0
# Standard errors by which a class's share must move.
_CLEAR_SHARE = 4.0
# Real classes never stay quite the same. A move within them counts as none if that of all inputs is so much stronger.
_DWARFS = 8.0
_NO_SIGN = 0.1  # A p-value. With the rates confirmed, a change of concept would seldom leave a larger one.
_ROWS_OF_A_KNOWN_CLASS = 5
_MOSTLY, _NEARLY_ALL = 0.5, 0.9
_NAMED = 3


def blame_features(faults: Sequence[Symptom], p_value: float = 1.0) -> Diagnosis:
    others = f" So did {len(faults) - _NAMED} more." if faults[_NAMED:] else ""
    evidence = " ".join(f"The feature '{fault.feature}' {fault.account}." for fault in faults[:_NAMED]) + others
    return Diagnosis("data_fault", evidence, p_value, [fault.feature for fault in faults])


def name_new_class(label: Label, share: float) -> Diagnosis:
    return Diagnosis("concept", f"The class '{label}' is new, and has {_share(share)} of the labels.", 1.0)


def diagnose(candidate: Candidate, compared: Comparison, doubtful: Sequence[Symptom], level: float) -> Diagnosis | None:
    """`doubtful` are features that may have broken. None if only a later look can tell."""
    is_last, p_value = candidate.stage == "last_look", compared.concept.p_value
    has_rows = int(compared.sample.is_after.sum()) >= _ROWS_FOR_STRATA
    # A broken feed moves its own features alone. Other traffic moves others with them, or the shares of the classes.
    if doubtful and (
        not {fault.feature for fault in doubtful} >= set(compared.moved_inputs)
        or (candidate.tolerance is None and np.abs(shift_scores(*_class_counts(compared))).max() >= _CLEAR_SHARE)
    ):
        doubtful = []
    if not (has_rows or is_last) and doubtful:
        return None
    if broken := [fault for fault in doubtful if fault.is_unmatched]:
        return blame_features(broken, p_value)
    inputs_moved = compared.inputs.strength >= _CLEAR
    labels_moved = p_value <= level and (not inputs_moved or _holds_under_other_inputs(compared))
    if compared.may_have_other_inputs and not has_rows:
        labels_moved &= is_last and not inputs_moved
    if labels_moved and doubtful:
        return blame_features(doubtful, p_value)
    is_regression = candidate.tolerance is not None
    if is_regression and compared.score_change.strength >= (2 * _BEYOND_DOUBT if inputs_moved else _BEYOND_DOUBT):
        # Its classes are its errors, which a new model moves as a new concept does.
        return Diagnosis("release", "The same inputs now get other predictions.", p_value)
    class_mix = None if is_regression else _class_mix(compared, labels_moved)
    if labels_moved and not class_mix and not _has_one_class(compared):
        return _concept(compared, inputs_moved, is_regression)
    if not (is_last or _is_plain_already(compared, class_mix, has_rows)):
        return None
    if class_mix:
        return Diagnosis("class_mix", class_mix, p_value)
    return _release(candidate, compared, inputs_moved) or _input_mix(compared, inputs_moved) or _unknown(compared)


def _is_plain_already(compared: Comparison, class_mix: str | None, has_rows: bool) -> bool:
    """Whether more records could hardly show a change of concept after all."""
    if class_mix:
        return compared.inputs.strength >= max(2 * _BEYOND_DOUBT, _DWARFS * compared.within_classes.strength)
    if not has_rows:
        return False
    if compared.may_have_other_inputs:
        return compared.share_too_new >= _NEARLY_ALL
    is_beyond_doubt = compared.concept.p_value > _NO_SIGN and compared.predictions.strength >= _BEYOND_DOUBT
    return is_beyond_doubt and _has_other_predictions(compared, inputs_moved=False)


def _has_other_predictions(compared: Comparison, inputs_moved: bool) -> bool:
    """Windows of a few long blocks cannot prove that the inputs moved, so one feature's move is enough for caution."""
    if inputs_moved or compared.moved_inputs:
        return compared.loss.clearness >= _CLEAR_LOSS and compared.predictions.strength >= 2 * _BEYOND_DOUBT
    return compared.predictions.strength >= _CLEAR


def _holds_under_other_inputs(compared: Comparison) -> bool:
    return compared.concept.strength >= _BEYOND_DOUBT and compared.loss.clearness >= _CLEAR_LOSS


def _concept(compared: Comparison, inputs_moved: bool, is_regression: bool) -> Diagnosis:
    p_value, loss = compared.concept.p_value, compared.loss
    evidence = f"The same inputs now get other labels (p = {p_value:.2g})."
    if not inputs_moved or is_regression:
        return Diagnosis("concept", evidence, p_value)
    shares = LossShares(concept=round(loss.for_same_inputs, 4), inputs=round(loss.total - loss.for_same_inputs, 4))
    evidence += (
        f" The inputs changed too, most in {_listed(compared.moved_inputs)}. "
        f"Accuracy moved by {-100 * loss.total:+.1f} points: {-100 * shares.concept:+.1f} from the concept "
        f"and {-100 * shares.inputs:+.1f} from the inputs."
    )
    return Diagnosis("concept", evidence, p_value, loss=shares)


def _class_counts(compared: Comparison) -> list[Floats]:
    """For each window, the blocks of each class, and of all."""
    examples, _, _, is_after, blocks, weights = compared.sample
    counts = []
    for side in (~is_after, is_after):
        shares = np.bincount(examples.labels[side], weights[side], len(examples.classes)) / weights[side].sum()
        counts.append(np.column_stack([shares, np.ones_like(shares)]) * len(np.unique(blocks[side])))
    return counts


def _class_mix(compared: Comparison, labels_moved: bool) -> str | None:
    """A new class mix changes the label for the same inputs too. It differs in that each class stays as it was."""
    examples, is_after, counts = compared.sample.examples, compared.sample.is_after, _class_counts(compared)
    moves = shift_scores(*counts)
    if np.abs(moves).max() < _CLEAR_SHARE:
        return None
    is_known = np.bincount(examples.labels[~is_after], minlength=len(examples.classes)) >= _ROWS_OF_A_KNOWN_CLASS
    if is_known[examples.labels[is_after]].mean() < _MOSTLY:
        return None  # Nothing shows how these classes looked before.
    within, overall = compared.within_classes.strength, compared.inputs.strength
    if within >= max(_CLEAR, overall / _DWARFS if labels_moved else 0) or within > overall:
        return None
    most = int(np.argmax(moves))
    old, new = (count[most, 0] / count[most, 1] for count in counts)
    return (
        f"Class '{examples.classes[most]}' went from {_share(old)} to {_share(new)} of the records, "
        "and the records of each class look as they did."
    )


def _release(candidate: Candidate, compared: Comparison, inputs_moved: bool) -> Diagnosis | None:
    evidence = "The same inputs now get other predictions, and their labels are as before."
    if candidate.is_new_version:
        named = "" if candidate.model_version is None else f" '{candidate.model_version}'"
        evidence += f" It began with version{named} of the model."
    if candidate.is_new_version and not inputs_moved:
        return Diagnosis("release", evidence, compared.concept.p_value)
    if is_ours(candidate.model_version):
        return None  # Our models follow each other within a window, so their predictions always differ.
    is_shown = _has_other_predictions(compared, inputs_moved)
    return Diagnosis("release", evidence, compared.concept.p_value) if is_shown else None


def _input_mix(compared: Comparison, inputs_moved: bool) -> Diagnosis | None:
    if not inputs_moved and compared.share_too_new < _MOSTLY:
        return None
    evidence = f"Other inputs arrive, most of all in {_listed(compared.moved_inputs)}. "
    if (too_new := compared.share_too_new) >= _MOSTLY:
        evidence += (
            f"They are too new to compare the concepts: {too_new:.0%} of one window are unlike all of the other."
        )
    else:
        evidence += "For like inputs, the labels show no clear change."
    return Diagnosis("input_mix", evidence, compared.concept.p_value, compared.moved_inputs)


def _has_one_class(compared: Comparison) -> bool:
    labels, is_after = compared.sample.examples.labels, compared.sample.is_after
    return not (np.ptp(labels[is_after]) and np.ptp(labels[~is_after]))


def _unknown(compared: Comparison) -> Diagnosis:
    p_value = compared.concept.p_value
    if _has_one_class(compared):
        return Diagnosis("unknown", "A window has one class only, which shows no concept: check the labels.", p_value)
    return Diagnosis(
        "unknown", "The records show no clear change of the inputs, the labels or the predictions.", p_value
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:_NAMED]) or "how the features go together"


def _share(share: float) -> str:
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
