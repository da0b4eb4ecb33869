"""All metrics, and the values of one process. `make docs` writes the list into docs/reference/metrics.md."""

from collections import Counter as Tally
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from streamproc.events import (
    Comparison,
    DeadLetter,
    Drift,
    Estimate,
    Incident,
    Loss,
    PerformanceShift,
    Published,
    is_confirmed,
)

if TYPE_CHECKING:  # The joiner does without the compiled kernels, and their memory.
    from streamproc.monitor.stream import StreamStatus

MAX_LABELLED_STREAMS = 200
"""`model` is users' text, and so the only label that could grow without bound."""

_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)


class Metric(NamedTuple):
    name: str
    kind: Literal["counter", "gauge", "histogram"]
    labels: tuple[str, ...]
    meaning: str


# Each name gets the prefix `streamproc_`, and each sample the label `role`.
METRICS = (
    # Every role.
    Metric("ready", "gauge", (), "1 while the agent is ready, as in /readyz."),
    Metric(
        "lag_offsets",
        "gauge",
        ("partition",),
        "Offsets of the agent's input that it has yet to handle, even behind an open transaction.",
    ),
    Metric("events_total", "counter", ("type",), "Events that Kafka acknowledged: suspicions, outcomes and the rest."),
    Metric("dead_letters_total", "counter", ("partition",), "Unusable records or candidates."),
    Metric("expired_offsets_total", "counter", ("partition",), "Offsets that Kafka deleted before they were read."),
    Metric("recoveries_total", "counter", (), "Starts and rebalances that ended with the state restored."),
    Metric("checkpoint_seconds", "histogram", (), "The time to save changed state to the changelog."),
    # The monitor.
    Metric("records_total", "counter", ("partition",), "Records that Layer I counted in this process."),
    Metric("unlabelled_records_total", "counter", ("partition",), "Records with no label that this process read."),
    Metric("streams", "gauge", ("partition",), "Values of `model` seen in the partition."),
    Metric("open_suspicions", "gauge", ("partition",), "Suspicions that wait for more records."),
    Metric("stream_records", "gauge", ("partition", "model"), "Records of the stream, over all restarts."),
    Metric("rate", "gauge", ("partition", "model", "rate"), "The stream's recent `tpr`, `tnr`, `ppv` and `npv`."),
    # The pool. Its partitions are those of the digests.
    Metric("pool_waiting_records", "gauge", ("partition",), "Records that wait in the merge for other partitions."),
    Metric("pool_late_records_total", "counter", ("partition",), "Records that came after later ones were merged."),
    Metric("loss", "gauge", ("model", "measure"), "The model's own loss, on its latest 1,000 labelled records."),
    Metric("baseline_loss", "gauge", ("model", "measure"), "The same at its baseline."),
    Metric("measure", "gauge", ("model", "measure"), "Those records' `log_loss`, `calibration`, `auc` or `bias`."),
    Metric(
        "version_loss_difference",
        "gauge",
        ("model", "version", "against", "bound"),
        "A version's loss less another's, while both serve. `bound` is `low`, `estimate` or `high`.",
    ),
    Metric("estimated_accuracy", "gauge", ("model",), "Of the latest records with no label, from their scores."),
    Metric("estimated_accuracy_low", "gauge", ("model",), "The lower end of its 95% interval."),
    Metric("estimated_accuracy_high", "gauge", ("model",), "The upper end."),
    Metric("estimated_rate", "gauge", ("model", "rate"), "The same records' `tpr`, `tnr`, `ppv` and `npv`."),
    Metric("estimate_caveat", "gauge", ("model", "caveat"), "1 while the estimate has that `caveat`."),
    Metric("open_incidents", "gauge", ("model", "pages"), "Open incidents. `pages` is `true` or `false`."),
    Metric("muted_incidents", "gauge", ("model",), "Those of them that page, and are muted."),
    # The validator.
    Metric("changes_total", "counter", ("cause",), "Drifts and performance shifts that Kafka acknowledged, by cause."),
    Metric("unverified_changes_total", "counter", (), "`unverifiable` events in which the rates' move is confirmed."),
    Metric("test_seconds", "histogram", ("stage",), "The time for one candidate: reading, testing and adapting."),
)
JOINER_METRICS = (
    Metric("join_messages_total", "counter", ("side", "outcome"), "The joiner's input, by what became of it."),
    Metric("join_waiting", "gauge", ("side",), "Predictions or labels that wait for the other side."),
)


class Metrics:
    """Indexed by a name in METRICS or in `extra`."""

    def __init__(self, extra: Sequence[Metric] = ()) -> None:
        self.registry = CollectorRegistry()
        self._process = ProcessCollector(registry=self.registry)
        self._by_name: dict[str, Any] = {}
        for name, kind, labels, meaning in (*METRICS, *extra):
            shared: dict[str, Any] = {"labelnames": labels, "namespace": "streamproc", "registry": self.registry}
            if kind == "histogram":
                self._by_name[name] = Histogram(name, meaning, buckets=_SECONDS, **shared)
            else:
                self._by_name[name] = (Counter if kind == "counter" else Gauge)(name, meaning, **shared)

    def __getitem__(self, name: str) -> Any:
        return self._by_name[name]

    def leave_out_process(self) -> None:
        """For an agent in another's process, so that a sum over roles counts its memory and time once."""
        self.registry.unregister(self._process)

    def count_events(self, events: Sequence[Published]) -> None:
        for kind, count in Tally(event.type for event in events).items():
            self["events_total"].labels(kind).inc(count)
        for event in events:
            if isinstance(event, Drift | PerformanceShift):
                self["changes_total"].labels(event.cause).inc()
            elif is_confirmed(event):
                self["unverified_changes_total"].inc()
        for partition, count in Tally(event.partition for event in events if isinstance(event, DeadLetter)).items():
            self["dead_letters_total"].labels(partition).inc(count)

    def show_lags(self, lags: Mapping[int, int]) -> None:
        self["lag_offsets"].clear()
        for partition, lag in lags.items():
            self["lag_offsets"].labels(partition).set(lag)

    def show_incidents(self, incidents: Sequence[Incident]) -> None:
        """The open ones. Beyond the limit, those that page come first."""
        self["open_incidents"].clear()
        self["muted_incidents"].clear()
        counts = Tally((each.model, each.pages) for each in incidents)
        muted = Tally(each.model for each in incidents if each.pages and each.muted_until)
        for model, pages in sorted(counts, key=lambda each: (not each[1], each[0]))[:MAX_LABELLED_STREAMS]:
            self["open_incidents"].labels(model, "true" if pages else "false").set(counts[model, pages])
            if pages:
                self["muted_incidents"].labels(model).set(muted[model])

    def show_measures(self, models: Mapping[str, tuple[Sequence[Loss], Sequence[Comparison]]]) -> None:
        """Each model's measures, with its own loss first. Beyond the limit, the first models by name are shown."""
        for name in ("loss", "baseline_loss", "measure", "version_loss_difference"):
            self[name].clear()
        for model in sorted(models)[:MAX_LABELLED_STREAMS]:
            measures, comparisons = models[model]
            for own in measures[:1]:
                self["loss"].labels(model, own.name).set(own.value)
                self["baseline_loss"].labels(model, own.name).set(own.usual)
            for other in measures[1:]:
                self["measure"].labels(model, other.name).set(other.value)
            for each in comparisons:
                for bound, value in (("low", each.low), ("estimate", each.difference), ("high", each.high)):
                    if value is not None:
                        labels = model, each.version or "", each.against or "", bound
                        self["version_loss_difference"].labels(*labels).set(value)

    def show_estimates(self, estimates: Sequence[Estimate]) -> None:
        """Replaces what was shown before. Beyond the limit, the first models by name are shown."""
        figures = {"estimated_accuracy": "accuracy", "estimated_accuracy_low": "low", "estimated_accuracy_high": "high"}
        for name in (*figures, "estimated_rate", "estimate_caveat"):
            self[name].clear()
        for estimate in sorted(estimates, key=lambda each: each.model)[:MAX_LABELLED_STREAMS]:
            for name, field in figures.items():
                self[name].labels(estimate.model).set(getattr(estimate, field))
            for rate, value in estimate.rates.model_dump(exclude_none=True).items():
                self["estimated_rate"].labels(estimate.model, rate).set(value)
            if estimate.caveat:
                self["estimate_caveat"].labels(estimate.model, estimate.caveat).set(1)

    def show_streams(self, partitions: Mapping[int, Mapping[str, "StreamStatus"]]) -> None:
        """Replaces what was shown before. Only the streams with the most records get series of their own."""
        for name in ("streams", "open_suspicions", "stream_records", "rate"):
            self[name].clear()
        for partition, streams in partitions.items():
            self["streams"].labels(partition).set(len(streams))
            self["open_suspicions"].labels(partition).set(sum(each.open_suspicions for each in streams.values()))
        everything = [(number, *stream) for number, streams in partitions.items() for stream in streams.items()]
        for partition, model, status in sorted(everything, key=lambda each: -each[2].records)[:MAX_LABELLED_STREAMS]:
            self["stream_records"].labels(partition, model).set(status.records)
            for rate, value in status.rates.model_dump(exclude_none=True).items():
                self["rate"].labels(partition, model, rate).set(value)
