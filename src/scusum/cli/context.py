"""What a command is given: its settings, the folder to write in, and a tracker."""

from dataclasses import dataclass

from scusum.cli.tracking import TrackedJob, Tracker, start_tracker


@dataclass
class Context(TrackedJob):
    status: int = 0  # the exit status of a job that wrote its outputs but did not finish
    _tracker: Tracker | None = None

    @property
    def tracker(self) -> Tracker:
        """Started on first use, so that a mistake in the inputs leaves no run behind."""
        if self._tracker is None:
            self._tracker = start_tracker(self)
        return self._tracker

    def __enter__(self) -> "Context":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._tracker is not None:
            self._tracker.finish(succeeded=kind is None)
