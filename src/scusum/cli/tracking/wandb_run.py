"""A job as a run in Weights & Biases."""

import logging
import os
import shlex
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import wandb
import wandb.env
from lightning.pytorch.loggers import WandbLogger

from scusum.cli.inputs import SavedInput
from scusum.cli.tracking.dashboards import Dashboard
from scusum.cli.tracking.job import TrackedJob
from scusum.cli.tracking.wandb_artifacts import checkpoint_artifact, detector_artifact, usual_name
from scusum.cli.tracking.wandb_settings import own_settings, spare_folders, wandb_mode
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.report.tables import Rows
from scusum.settings import flag
from scusum.storage import archive
from scusum.storage.results import scalars

log = logging.getLogger("scusum")


class WandbRun(Dashboard):
    """The config, curves, figures, plots and sweep table, and checkpoints as artifacts."""

    def __init__(self, job: TrackedJob) -> None:
        chosen = {"frames": False} | job.settings["logger"]
        surroundings = os.environ, Path(os.path.expanduser("~")), Path.cwd()
        own, self._mode = own_settings(*surroundings), wandb_mode(*surroundings)
        self._frames, self._stem = flag(chosen, "frames"), chosen.get("artifact")
        usual: dict[str, Any] = {
            "WANDB_DATA_DIR": wandb.env.get_data_dir(),
            "WANDB_CACHE_DIR": wandb.env.get_cache_dir(),
        }
        # In `home`, since an offline run finds its staged files by their paths.
        self._moved = spare_folders(os.environ, usual, job.home.absolute() / "wandb")
        os.environ.update(self._moved)
        # Never mode="online", which would overrule W&B's own reading of its settings.
        mode: dict[str, Any] = {} if self._mode == "online" else {"mode": self._mode}
        try:
            self._run = wandb.init(
                name=chosen.get("name") or own.get("name") or job.run_name,
                dir=job.out.absolute(),
                project=chosen.get("project") or own.get("project") or "scusum",
                entity=chosen.get("entity"),
                group=chosen.get("group") or own.get("run_group") or (job.launch if job.multirun else None),
                tags=listed(chosen.get("tags")) or None,
                notes=chosen.get("notes"),
                job_type=own.get("job_type") or job.command,
                config=job.config(),
                settings=wandb.Settings(silent=self._mode != "online", console="off"),
                **mode,
            )
        except (wandb.Error, ValueError) as error:
            self._restore_folders()
            raise InputError(
                f"W&B cannot start a run: {error}\nTo log offline, run wandb offline."
            ) from error
        # Each regime counts its epochs from 0, which W&B's own step cannot.
        self._run.define_metric("*", step_metric="trainer/global_step", step_sync=True)
        super().__init__(job, WandbLogger(experiment=self._run, save_dir=job.out.absolute()))

    def start(self) -> None:
        for one in self.job.inputs:
            with tempfile.TemporaryDirectory() as scratch:
                self._use(one, Path(scratch))

    def _use(self, one: SavedInput, scratch: Path) -> None:
        """Link a saved file to the run as its input. The config names it in any case."""
        artifact = one.artifact
        if artifact is None and one.is_checkpoint:
            files = {"last.ckpt" if one.role == "resume" else "best.ckpt": one.path}
            artifact = checkpoint_artifact(f"{usual_name(one.content)}-input", files, self._frames, scratch)
        elif artifact is None and self._frames:
            artifact = detector_artifact(f"{one.path.stem}-input", one.path)
        if artifact is None:
            return
        try:
            self._run.use_artifact(artifact)
        except (
            TypeError
        ):  # offline. This is the step of use_artifact that needs no server, and that a sync replays.
            if one.artifact is None and (record := getattr(self._run, "_log_artifact", None)):
                record(artifact, is_user_created=True, use_after_commit=True)

    def record(self, metrics: Mapping[str, Any], sweep: Rows) -> None:
        self._run.summary.update(scalars(metrics))
        media: dict[str, Any] = {
            f"plots/{plot.stem}": wandb.Image(str(plot)) for plot in self.job.files("*.png")
        }
        if sweep:
            columns: Any = list(sweep[0])
            media["sweep"] = wandb.Table(
                columns=columns, data=[[row.get(name) for name in columns] for row in sweep]
            )
        self._run.log(media)
        self._log_artifacts()

    def _log_artifacts(self) -> None:
        # Each job of a multirun has names of its own, so that `best` does not go to whichever ends last.
        varied = [part for pair in self.job.distinctive.items() for part in pair] if self.job.multirun else []
        stem = self._stem
        # The regime before the change comes first, and gives the detector its name.
        for best in sorted(
            self.job.files("best.ckpt", "*/best.ckpt"), key=lambda path: path.parent.name != "pre"
        ):
            own = self._stem or usual_name(archive.read(best, archive.CHECKPOINT))
            regime, stem = best.parent.relative_to(self.job.out).name, stem or own
            files = {path.name: path for path in (best, best.with_name("last.ckpt")) if path.exists()}
            with tempfile.TemporaryDirectory() as scratch:
                self._log(
                    checkpoint_artifact(_joined(own, regime, *varied), files, self._frames, Path(scratch))
                )
        detectors = self.job.files("*.pt", "detectors/*.pt") if self.job.command != "detect" else []
        if detectors and not self._frames:
            log.info("The detector holds frames, so it is not in W&B. To log it, set logger.frames=true.")
        for path in detectors if self._frames else ():
            self._log(detector_artifact(_joined(stem or self._input_name(), path.stem, *varied), path))

    def _input_name(self) -> str:
        return next(
            (usual_name(one.content) for one in self.job.inputs if one.is_checkpoint), self.job.command
        )

    def _log(self, artifact: wandb.Artifact) -> None:
        name = artifact.name
        self._run.log_artifact(artifact, aliases=["latest", "best"])
        if self._mode != "disabled":
            log.info(f"Artifact: wandb://{self._run.project}/{name}:best")

    def _restore_folders(self) -> None:
        for variable in self._moved:
            del os.environ[variable]

    def finish(self, succeeded: bool) -> None:
        folder = self.job.home / "wandb" / Path(self._run.dir).parent.name
        try:
            super().finish(succeeded)
        finally:
            self._restore_folders()
        if succeeded and self._mode == "offline":
            log.info(
                f"W&B ran offline. To upload the run: wandb login, then wandb sync {shlex.quote(str(folder))}"
            )


def _joined(*parts: str) -> str:
    return "-".join(part for part in parts if part)
