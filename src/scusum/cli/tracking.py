"""Where training curves and results are logged: metrics.csv, TensorBoard, or Weights & Biases."""

import logging
import netrc
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from scusum.errors import InputError, require_choice
from scusum.report.tables import Rows
from scusum.storage.results import scalars

if TYPE_CHECKING:
    from lightning.pytorch.loggers import Logger

log = logging.getLogger("scusum")


@dataclass
class TrackedJob:
    """What a tracker knows of a job."""

    command: str
    settings: dict[str, Any]
    out: Path  # where to write
    home: Path  # where the files will be once the job has ended, for messages
    launch: str  # names the command line, and so is shared by the jobs of a multirun
    multirun: Path | None  # the folder of all jobs


class Tracker:
    """Every tracker writes the curves to metrics.csv. Results are files in the job's folder in any case."""

    def __init__(self, job: TrackedJob) -> None:
        self.job = job

    @cached_property
    def loggers(self) -> list["Logger"]:
        from scusum.training.curve_file import CurveFile  # imports Lightning, which only training needs

        return [CurveFile(self.job.out / "metrics.csv"), *self._own_loggers()]

    def _own_loggers(self) -> list["Logger"]:
        return []

    def record(self, metrics: Mapping[str, Any], sweep: Rows = ()) -> None:
        """The job's results, once its plots and checkpoints are in its folder."""

    def finish(self, succeeded: bool) -> None:
        pass

    def _files(self, *patterns: str) -> list[Path]:
        return sorted(path for pattern in patterns for path in self.job.out.glob(pattern))


class TensorBoardTracker(Tracker):
    def __init__(self, job: TrackedJob) -> None:
        from lightning.pytorch.loggers import TensorBoardLogger

        super().__init__(job)
        self._logger = TensorBoardLogger(job.out, name="tensorboard", version="", default_hp_metric=False)
        self._logger.log_hyperparams(job.settings)

    def _own_loggers(self) -> list["Logger"]:
        return [self._logger]

    def record(self, metrics: Mapping[str, Any], sweep: Rows = ()) -> None:
        from matplotlib.image import imread

        numbers = {name: value for name, value in scalars(metrics).items() if isinstance(value, int | float)}
        self._logger.log_metrics({f"result/{name}": value for name, value in numbers.items()}, step=0)
        for plot in self._files("*.png"):
            self._logger.experiment.add_image(plot.stem, imread(plot)[..., :3], dataformats="HWC")

    def finish(self, succeeded: bool) -> None:
        self._logger.finalize("success" if succeeded else "failed")


class WandbTracker(Tracker):
    def __init__(self, job: TrackedJob) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb
        from lightning.pytorch.loggers import WandbLogger

        super().__init__(job)
        chosen = job.settings["logger"]
        self._mode = wandb_mode(os.environ, Path.home())
        name = job.launch if job.multirun is None else f"{job.launch}-{job.home.name}"
        self._logger = WandbLogger(
            name=chosen["name"] or name,
            save_dir=job.out,
            project=chosen["project"],
            entity=chosen["entity"],
            group=chosen["group"] or (job.multirun and job.launch),
            job_type=job.command,
            config=job.settings,
            mode=self._mode,
            settings=wandb.Settings(silent=self._mode != "online", console="off"),
        )
        try:
            self._run = self._logger.experiment
        except wandb.Error as error:
            raise InputError(
                f"W&B cannot start a run: {error}\nTo log offline, set WANDB_MODE=offline."
            ) from error

    def _own_loggers(self) -> list["Logger"]:
        return [self._logger]

    def record(self, metrics: Mapping[str, Any], sweep: Rows = ()) -> None:
        import wandb

        self._run.summary.update(scalars(metrics))
        media: dict[str, Any] = {
            f"plots/{plot.stem}": wandb.Image(str(plot)) for plot in self._files("*.png")
        }
        if sweep:
            columns: Any = list(sweep[0])
            media["sweep"] = wandb.Table(
                columns=columns, data=[[row[name] for name in columns] for row in sweep]
            )
        self._run.log(media)
        if files := self._files("**/*.ckpt", "*.pt", "detectors/*.pt"):
            artifact = wandb.Artifact(f"{self.job.command}-{self._run.id}", type="model")
            for path in files:
                artifact.add_file(str(path), name=path.relative_to(self.job.out).as_posix())
            self._run.log_artifact(artifact)

    def finish(self, succeeded: bool) -> None:
        folder = self.job.home / "wandb" / Path(self._run.dir).parent.name
        # Without this, the next job of a multirun would go on logging into the same run.
        self._run.finish(exit_code=0 if succeeded else 1)
        if succeeded and self._mode == "offline":
            log.info(
                f"W&B ran offline. To upload the run: wandb login, then wandb sync {shlex.quote(str(folder))}"
            )


def wandb_mode(environment: Mapping[str, str], home: Path) -> str:
    """Online only with credentials, since W&B would otherwise wait at a prompt for them."""
    asked = environment.get("WANDB_MODE", "online").lower()
    if asked == "disabled":
        return asked
    if asked in ("offline", "dryrun"):
        return "offline"
    if environment.get("WANDB_API_KEY") or environment.get("WANDB_IDENTITY_TOKEN_FILE"):
        return "online"
    host = urlsplit(environment.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    files: Sequence[Any] = (
        [environment["NETRC"]] if "NETRC" in environment else [home / ".netrc", home / "_netrc"]
    )
    return "online" if any(_has_key(file, host) for file in files) else "offline"


def _has_key(file: Path, host: str) -> bool:
    try:
        entry = netrc.netrc(os.path.expanduser(file)).hosts.get(host)
    except (OSError, UnicodeError, netrc.NetrcParseError):
        return False
    return bool(entry and re.search(r"\S", entry[2] or ""))


_TRACKERS = {"csv": Tracker, "tensorboard": TensorBoardTracker, "wandb": WandbTracker}


def start_tracker(job: TrackedJob) -> Tracker:
    return _TRACKERS[require_choice("logger.kind", job.settings["logger"].get("kind"), list(_TRACKERS))](job)
