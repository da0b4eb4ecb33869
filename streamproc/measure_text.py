"""Measures and comparisons of versions in words, the same in a terminal, a notification and a page."""

from collections.abc import Iterable

from streamproc.events import Comparison, Scorecard
from streamproc.support.text import counted, quoted

_NAMES = {"error_rate": "error rate", "log_loss": "log loss", "absolute_error": "absolute error", "auc": "AUC"}
_SIGNED = ("bias", "calibration")


def measure_name(name: str) -> str:
    return _NAMES.get(name, name)


def amount(value: float, *, is_signed: bool = False) -> str:
    """
    >>> amount(0.031234), amount(1234.6), amount(-2.5), amount(12.345, is_signed=True)
    ('0.0312', '1,235', '-2.5', '+12.3')
    """
    sign = "+" * is_signed
    return f"{value:{sign},.0f}" if 100 <= abs(value) < 1e15 else f"{value:{sign}.3g}"


def measure_text(name: str, value: float) -> str:
    if name == "calibration":
        return f"{100 * value:+.2g} points"
    return f"{value:.1%}" if name == "error_rate" else amount(value, is_signed=name in _SIGNED)


def comparison_text(comparison: Comparison, loss: str) -> str:
    version, against = (
        "no version" if name is None else quoted(name) for name in (comparison.version, comparison.against)
    )
    verdict = "undecided against" if comparison.verdict == "undecided" else f"{comparison.verdict} than"
    if comparison.difference is None or comparison.low is None or comparison.high is None:
        return f"Version {version} is {verdict} {against}: they have had no inputs that are alike."
    ends = comparison.difference, comparison.low, comparison.high
    middle, low, high = (
        f"{100 * each:+.1f}" if loss == "error_rate" else amount(each, is_signed=True) for each in ends
    )
    return (
        f"Version {version} is {verdict} {against}: on like inputs its {measure_name(loss)} differs by "
        f"{middle}{' points' * (loss == 'error_rate')} ({low} to {high}), over {counted(comparison.records, 'record')}."
    )


def scorecard_lines(card: Scorecard) -> list[str]:
    """The own loss first, and then a line for each pair of versions."""
    names: Iterable[str] = dict.fromkeys([card.loss, *card.measures])
    listed = ", ".join(f"{measure_name(n)} {measure_text(n, card.measures[n])}" for n in names if n in card.measures)
    return [f"{listed}.", *(comparison_text(each, card.loss) for each in card.versions)]
