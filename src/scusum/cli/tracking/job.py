"""What a tracker knows of a job, and the config and the name that it logs for it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scusum.cli.inputs import SavedInput
from scusum.training.artifacts import replaced

_TRAINING = ("model", "objective", "data", "optimizer", "scheduler", "trainer", "order", "context")


@dataclass
class TrackedJob:
    """One job of a command line."""

    command: str
    settings: dict[str, Any]
    out: Path  # where to write
    home: Path  # where the files will be once the job has ended, for messages
    launch: str  # names the command line, and so is shared by the jobs of a multirun
    multirun: Path | None  # the folder of all jobs
    distinctive: dict[str, str] = field(default_factory=dict)  # what varies in a multirun, or else was typed
    inputs: list[SavedInput] = field(default_factory=list)
    trains: bool = False  # whether it trains a network, and so uses the settings for that

    @property
    def run_name(self) -> str:
        """The command and what sets this job apart, as in "train model=mlp seed=1"."""
        if not self.distinctive:
            return self.launch if self.multirun is None else f"{self.launch}-{self.home.name}"
        return " ".join([self.command, *(f"{name}={value}" for name, value in self.distinctive.items())])

    def config(self) -> dict[str, Any]:
        """The settings, and in "inputs" how each checkpoint was trained.

        A job that trains nothing shows, in place of its idle settings for training, those that its checkpoints share.
        """
        addresses = {str(one.path): one.source for one in self.inputs if one.artifact is not None}
        config = replaced(
            self.settings, lambda value: addresses.get(value, value) if isinstance(value, str) else value
        )
        if self.inputs:
            config["inputs"] = {one.role: one.description() for one in self.inputs}
        if self.inputs and not self.trains:
            recipes = [recipe for one in self.inputs for recipe in one.recipes]
            for name in _TRAINING:
                config.pop(name, None)
                if recipes and all(name in recipe and recipe[name] == recipes[0][name] for recipe in recipes):
                    config[name] = recipes[0][name]
        return dict(config)

    def files(self, *patterns: str) -> list[Path]:
        """The job's outputs that match."""
        return sorted(path for pattern in patterns for path in self.out.glob(pattern))
