"""The status as Prometheus metrics. Runs are summed: a label for each would grow without end."""

from collections.abc import Callable, Iterator
from pathlib import Path

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from fqfs.custody.audit import KINDS
from fqfs.daemon.monitor.summary import Status, listed
from fqfs.daemon.watch.dispatch import free_bytes
from fqfs.daemon.watch.entry import State
from fqfs.errors import FileError

_SUMS = {
    "lag_bytes": "Bytes of growing files that are in no archive yet.",
    "source_bytes": "Bytes of the files that finished archives hold.",
    "archive_bytes": "Bytes of the finished archives.",
    "exact_gzip_bytes": "Bytes of those archives that exact gzip takes.",
    "retired_bytes": "Bytes of the originals that fqfs has removed.",
    "saved_bytes": "Those bytes, less their share of the archives.",
    "due_bytes": "Bytes of the originals that fqfs is going to remove.",
}


class Metrics(Collector):
    def __init__(self, address: tuple[str, int], archive_dir: Path, status: Callable[[], Status]) -> None:
        self._archive_dir, self._status, registry = archive_dir, status, CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = start_http_server(address[1], address[0], registry)
        except (OSError, UnicodeError) as error:
            raise FileError(
                f"metrics cannot listen on {address[0]}:{address[1]} ({error}). Choose another address."
            ) from error

    def stop(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status = self._status()
        runs, files = status["runs"], GaugeMetricFamily("fqfs_files", "Source files.", labels=["state"])
        for state in State:
            files.add_metric([state], sum(run["files"][state] for run in runs))
        yield files
        problems = listed([*status["custody"], *status["problems"]])
        kinds = GaugeMetricFamily("fqfs_problems_by_kind", "Things that need a person.", labels=["kind"])
        for kind in KINDS:
            kinds.add_metric([kind], sum(problem["kind"] == kind for problem in problems))
        yield kinds
        gauges = {key: (text, sum(run[key] for run in runs)) for key, text in _SUMS.items()} | {
            "lag_seconds": (
                "The longest that appended reads have waited.",
                max((run["lag_seconds"] for run in runs), default=0),
            ),
            "problems": ("Things that need a person.", len(problems)),
            "oldest_verification_timestamp_seconds": (
                "When the archive that has waited longest was last decoded; 0 if one never was.",
                status["oldest_verification"],
            ),
            "paused": ("1 while a full disk holds the work up.", int(status["paused"])),
            "free_bytes": ("Free space on the archive disk.", free_bytes(self._archive_dir)),
            "updated_timestamp_seconds": ("When the daemon last took stock.", status["updated"]),
        }
        for key, (text, value) in gauges.items():
            yield GaugeMetricFamily(f"fqfs_{key}", text, value)
