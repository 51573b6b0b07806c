"""Prometheus metrics. Every label takes its values from a fixed set."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_LATENCY_BUCKETS = (0.005, 0.02, 0.1, 0.5, 2, 10, 60, 300, 1800)


class Metrics:
    """One server's metrics, in a registry of its own so that servers can share a process."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "gridrisk_requests", "Calls ended.", ["rpc", "study", "code"], registry=registry
        )
        self.request_seconds = Histogram(
            "gridrisk_request_seconds",
            "Time from a call's arrival to its end.",
            ["rpc", "study"],
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )
        self.running = Gauge("gridrisk_running_studies", "Studies in progress.", registry=registry)
        self.samples = Counter(
            "gridrisk_samples", "Samples behind the results returned.", ["study"], registry=registry
        )
