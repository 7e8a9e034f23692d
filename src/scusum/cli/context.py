"""What a command is given: its settings, the folder to write in, and a tracker."""

from dataclasses import dataclass, field
from typing import Any

from scusum.cli.composed import given_training_settings
from scusum.cli.tracking import Tracker
from scusum.cli.tracking.job import TrackedJob


@dataclass
class Context(TrackedJob):
    """One job, as its command sees it. The `with` block closes its tracker."""

    typed: dict[str, str] = field(default_factory=dict)  # the overrides on the command line
    requeued: bool = False  # whether it began earlier in this folder, and a scheduler started it again
    trains_in_folder: bool = False  # hydra.job.chdir
    status: int = 0  # the exit status of a job that wrote its outputs but did not finish
    table: dict[str, Any] = field(default_factory=dict)  # for gather: a CSV `file` of results, and its `keys`
    _tracker: Tracker | None = None

    @property
    def given(self) -> dict[str, Any]:
        """The settings for training that the user chose, as opposed to defaults."""
        return given_training_settings(self.settings, self.typed)

    @property
    def tracker(self) -> Tracker:
        """Started on first use, so that a mistake in the inputs leaves no run behind."""
        if self._tracker is None:
            self._tracker = Tracker(self)
            self._tracker.start()
        return self._tracker

    def __enter__(self) -> "Context":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._tracker is not None:
            self._tracker.finish(succeeded=kind is None)
