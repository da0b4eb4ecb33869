"""The paper's figures, as PNG files. Only this module needs matplotlib."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from streamproc.baselines.methods import ADAPTIVE, DEFAULT, FROZEN, PAPER, method_named
from streamproc.evaluation.experiment import Result
from streamproc.evaluation.measures import PERIODS, mean_and_margin, score_classification
from streamproc.evaluation.power import power_map
from streamproc.monitor.stream import levels_of

_MEASURES = {"accuracy": "accuracy", "f_measure": "F-measure", "g_mean": "G-mean"}
_KAPPA_PERIODS, _LOWEST_KAPPA = 30, -3
_POWER_TRIALS = 100
_PALETTE = ("C0", "C1", "C2", "C4", "C9", "C3", "C5", "C6", "C8", "navy", "darkgreen", "gold")


def draw_stream(results: Sequence[Result], directory: Path) -> None:
    """All results are of one stream."""
    stream, runs = results[0].stream, len(results[0].runs)
    drawings = {"detections": _detections, "measures": _measures, "kappa-plus": _kappa_plus}
    if stream.drifts:
        drawings["precision-recall"] = _precision_and_recall
    for name, draw in drawings.items():
        figure = Figure(layout="constrained")
        title = draw(figure, results)
        figure.suptitle(f"{stream.name}, {runs} run{'s' * (runs > 1)}: {title}", wrap=True)
        figure.savefig(directory / f"{stream.name}-{name}.png", dpi=90)


def draw_power_map(seed: int, directory: Path) -> None:
    rates = np.linspace(0.05, 0.95, 19)
    powers = power_map(rates, levels_of(method_named("LFR").settings), _POWER_TRIALS, seed)
    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.pcolormesh(rates, rates, powers, vmin=0, vmax=1), label=f"share of {_POWER_TRIALS} trials")
    axes.set(xlabel="rate after the step", ylabel="rate for 1,000 records before the step", aspect="equal")
    axes.set_title("Layer I's power: an alarm within 200 records")
    figure.savefig(directory / "power.png", dpi=90)


def _detections(figure: Figure, results: Sequence[Result]) -> str:
    stream = results[0].stream
    figure.set_size_inches(9, 1.2 + 0.5 * len(results))
    panels = figure.subplots(len(results), sharex=True, squeeze=False)[:, 0]
    for axes, result in zip(panels, results, strict=True):
        detected = [row for run in result.runs for row in run.detections]
        counts, edges = np.histogram(detected, bins=200, range=(0, stream.length))
        axes.stairs(counts, edges, fill=True, color="C0")
        for drift in stream.drifts or stream.supposed_drifts:
            axes.axvline(drift, color="C3", linewidth=0.8, linestyle="-" if stream.drifts else ":")
        top = max(counts.max(), 1)
        axes.set(xlim=(0, stream.length), ylim=(0, 1.1 * top), yticks=[top])
        axes.set_ylabel(_label(result.detector), rotation=0, ha="right", va="center")
    panels[-1].set_xlabel("record")
    if stream.drifts or stream.supposed_drifts:
        return f"detections (blue) and {'true' if stream.drifts else 'supposed'} drifts (red)"
    return "detections"


def _precision_and_recall(figure: Figure, results: Sequence[Result]) -> str:
    figure.set_size_inches(11, 5)
    delays = np.unique(np.linspace(1, results[0].stream.allowed_delay or 1, 60).astype(int))
    panels = figure.subplots(1, 2, sharey=True)
    for result in results:
        scores = np.array([result.detection(int(delay)) for delay in delays], float)
        for column, axes in enumerate(panels):
            axes.plot(delays, scores[:, column], **_style(result, results))
    for axes, name in zip(panels, ("precision", "recall"), strict=True):
        axes.set(title=name, xlabel="allowed delay, in records", ylim=(-0.02, 1.02))
    _legend(figure, panels[0])
    return "precision and recall against the allowed delay"


def _measures(figure: Figure, results: Sequence[Result]) -> str:
    stream, families = results[0].stream, _families(results)
    figure.set_size_inches(11, 1.4 + 1.3 * len(families))
    rows = np.linspace(stream.train, stream.length, PERIODS + 1)[1:]
    panels = figure.subplots(len(families), len(_MEASURES), sharex=True, sharey="col", squeeze=False)
    for result in results:
        scores = score_classification(result.tallies.cumsum(axis=1))
        row = panels[families.index(_family(result))]
        adaptive = result.detector.startswith(ADAPTIVE)
        for axes, measure in zip(row, _MEASURES, strict=True):
            mean, margin = mean_and_margin(scores[measure])
            colour = "C3" if adaptive else "C0"
            axes.plot(rows, mean, color=colour, linestyle="--" if adaptive else "-", linewidth=1.2)
            axes.fill_between(
                rows, *np.clip([mean - margin, mean + margin], 0, 1), color=colour, alpha=0.25, linewidth=0
            )
            axes.grid(alpha=0.3)
        row[0].set_ylabel(_label(_family(result)), rotation=0, ha="right", va="center")
    for top, bottom, title in zip(panels[0], panels[-1], _MEASURES.values(), strict=True):
        top.set_title(title)
        bottom.set_xlabel("record")
        bottom.xaxis.set_major_locator(MaxNLocator(5))
    bands = ", with 95% confidence bands" if len(results[0].runs) > 1 else ""
    has_variants = any(result.detector.startswith(ADAPTIVE) for result in results)
    return f"prequential measures{bands}" + ". The A- variants are dashed and red" * has_variants


def _kappa_plus(figure: Figure, results: Sequence[Result]) -> str:
    figure.set_size_inches(11, 7.5)
    groups = [[each for each in results if (_family(each) in PAPER[:4]) == older] for older in (True, False)]
    groups = [group for group in groups if group]
    panels = figure.subplots(len(groups), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, group in zip(panels, groups, strict=True):
        for result in group:
            counts = result.tallies.sum(axis=0).reshape(_KAPPA_PERIODS, PERIODS // _KAPPA_PERIODS, -1).sum(axis=1)
            kappas = np.maximum(score_classification(counts)["kappa_plus"], _LOWEST_KAPPA)
            axes.plot(np.arange(1, _KAPPA_PERIODS + 1), kappas, marker=".", **_style(result, results))
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set_ylabel("Kappa Plus")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    panels[-1].set_xlabel("period (one in which the label never changes has no value)")
    return f"Kappa Plus, cut off at {_LOWEST_KAPPA}. Above 0 beats repeating the last label"


def _family(result: Result) -> str:
    return result.detector.removeprefix(ADAPTIVE)


def _families(results: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(map(_family, results)))


def _style(result: Result, results: Sequence[Result]) -> dict[str, Any]:
    """A detector and its A- variant share a colour, and the paper's detectors keep theirs from figure to figure."""
    family = _family(result)
    place = list(dict.fromkeys([*PAPER, *_families(results)])).index(family)
    return {
        "label": _label(result.detector),
        "color": {DEFAULT: "black", FROZEN: "grey"}.get(family, _PALETTE[place % len(_PALETTE)]),
        "linestyle": "-" if family == result.detector else "--",
        "linewidth": 2.2 if family in ("HLFR", DEFAULT) else 1.1,
    }


def _label(name: str) -> str:
    """matplotlib would read the text between two dollar signs as a formula."""
    return name[:32].replace("$", r"\$")


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
