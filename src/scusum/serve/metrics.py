"""The text of /metrics."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

Summary = Mapping[str, Any]

_STREAM_GAUGES: dict[str, tuple[str, Callable[[Summary], float]]] = {
    "in_alarm": ("1 while an incident is open.", lambda one: one["in_alarm"]),
    "distance": ("How far the stream is from normal, with 1 at the threshold.", lambda one: one["distance"]),
    "silent": ("1 while the stream sends no rows.", lambda one: one["silent"]),
    "silent_channels": ("Its channels that have stopped reporting.", lambda one: len(one["silent_channels"])),
    "paused": ("1 while it is paused.", lambda one: one["paused"]),
    "warming_up": ("1 until it has a detector.", lambda one: one["watched_from"] is not None),
    "warmup_failed": ("1 if its last warm-up gave no detector.", lambda one: one["problem"] is not None),
}
_SERVICE_GAUGES = {
    "database_writable": "0 if the last write failed.",
    "mqtt_connected": "1 while the subscription holds.",
    "webhook_backlog": "Alarms that the webhook has yet to get.",
}
_COUNTED = {
    "rows": ("outcome", ("accepted", "repeated", "rejected")),
    "alarms": ("kind", ("change", "return", "settled", "silent", "resumed", "drift")),
}


class Snapshot:
    """A collector of what the worker has just read.

    Args:
        streams: their summaries.
        status: the content of `GET /v1/status`.
        counts: the fleet's.
    """

    def __init__(self, streams: list[Any], status: Summary, counts: Mapping[tuple[str, str], int]) -> None:
        self._streams, self._status, self._counts = streams, status, dict(counts)

    def collect(self) -> Iterator[Metric]:
        for name, (meaning, value) in _STREAM_GAUGES.items():
            gauge = GaugeMetricFamily(f"scusum_{name}", meaning, labels=["stream"])
            for one in self._streams:
                gauge.add_metric([one["id"]], value(one))
            yield gauge
        frames = CounterMetricFamily("scusum_frames", "Rows that the stream has taken.", labels=["stream"])
        for one in self._streams:
            frames.add_metric([one["id"]], one["frames"])
        yield frames
        for name, (label, values) in _COUNTED.items():
            counter = CounterMetricFamily(f"scusum_{name}", f"Since the start, by {label}.", labels=[label])
            for each in values:
                counter.add_metric([each], self._counts.get((name, each), 0))
            yield counter
        refusals = self._counts.get(("refusals", ""), 0)
        yield CounterMetricFamily("scusum_refused_bodies", "Bodies that were refused whole.", refusals)
        for name, meaning in _SERVICE_GAUGES.items():
            if self._status[name] is not None:
                yield GaugeMetricFamily(f"scusum_{name}", meaning, self._status[name])

    def text(self) -> bytes:
        """In Prometheus's text format, with the memory and the CPU time of the process."""
        registry = CollectorRegistry(auto_describe=False)
        registry.register(self)
        ProcessCollector(registry=registry)
        return generate_latest(registry)
