"""Whether the labels show harm that is worth a page."""

from streamproc.judge import telling
from streamproc.judge.rises import PARTS_OF_THE_LOSS, Shift
from streamproc.judge.stakes import Stakes
from streamproc.signals.table import OF_RESIDUALS, OF_SCORES
from streamproc.state.judge import OpenIncident

_CLEAR = 2.0  # Standard errors, from the drills. Another signal has said since when, so this is one question.


def is_harmful(shift: Shift, stakes: Stakes) -> bool:
    """To the whole model, in its own measure."""
    return shift.size("loss") >= stakes.loss and shift.score("loss") >= _CLEAR


def harm_of(shift: Shift, stakes: Stakes, incident: OpenIncident, *, is_fault: bool, is_unwell: bool) -> str | None:
    """None if there is none. Else what the evidence must add. `is_unwell`: another incident pages for a loss."""
    if is_harmful(shift, stakes):
        return ""
    why = _harm_to_a_class(shift, stakes, is_fault)
    if not why and (place := incident.place):
        size, share = shift.size_in(place.columns), shift.share_of(place.columns)
        if size * share >= stakes.loss:
            return ""
        why = "the errors there have doubled" if size >= max(stakes.part, place.usual_loss) else None
    if not why and _is_borne_out(shift, stakes):
        return ""
    if not why and is_unwell and any(shift.risen(part, _CLEAR + 1) for part in OF_RESIDUALS):
        why = "a part of the loss has risen, on top of an incident that is still open"
    if not why and (is_fault or incident.signal in OF_SCORES or "release" in incident.causes):
        why = _harm_to_the_scores(shift, stakes, _CLEAR + (not is_fault))
    return why and telling.PART_PAGES.format(why=why)


def _is_borne_out(shift: Shift, stakes: Stakes) -> bool:
    """A restless loss has many such rises. This one is no usual spell, since a steadier part of it has risen too."""
    is_high = shift.size("loss") >= stakes.loss and shift.chance_score("loss") >= _CLEAR
    return is_high and any(shift.risen(part, _CLEAR + 1) for part in PARTS_OF_THE_LOSS)


def _harm_to_a_class(shift: Shift, stakes: Stakes, is_fault: bool) -> str | None:
    if shift.size("rare_loss") >= stakes.recall and shift.score("rare_loss") >= _CLEAR:
        return f"rare classes have lost {100 * shift.size('rare_loss'):.0f} points"
    if is_fault and (lost := shift.lost_recall(_CLEAR + 1)) >= stakes.recall:
        return f"a class has lost {100 * lost:.0f} points of recall"
    return None


def _harm_to_the_scores(shift: Shift, stakes: Stakes, clear: float) -> str | None:
    """These are several questions, so each needs a standard error more, unless something is known to have broken."""
    if shift.size("ranking") >= stakes.auc and shift.score("ranking") >= clear:
        return f"the scores rank worse: their AUC has fallen by {shift.size('ranking'):.2f}"
    for subject, side in enumerate(("higher", "lower")):
        if (column := shift.column("calibration", subject)) is None or shift.scores[column] < clear:
            continue
        if min(shift.sizes[column], shift.means[column]) >= stakes.calibration:  # Crossing the truth is no harm.
            return f"the probabilities lie {100 * shift.sizes[column]:.2g} points {side} than usual against the labels"
    if (
        shift.score("log_loss") >= clear
        and (share := shift.size("log_loss") / max(shift.level("log_loss"), 1e-9)) >= stakes.log_loss
    ):
        return f"the log loss has risen by {share:.0%}"
    return None
