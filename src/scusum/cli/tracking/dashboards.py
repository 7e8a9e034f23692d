"""A job's results in a Lightning logger of any kind, and in TensorBoard."""

from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import Logger, TensorBoardLogger, WandbLogger

from scusum.cli.tracking.job import TrackedJob
from scusum.io.options import listed
from scusum.report.tables import Rows
from scusum.storage.results import scalars


def results(metrics: Mapping[str, Any]) -> dict[str, float]:
    """The numbers among a job's metrics, named apart from the curves."""
    return {
        f"result/{name}": value for name, value in scalars(metrics).items() if isinstance(value, int | float)
    }


class Dashboard:
    """Gives a logger the config, the final figures and a sweep's curves. Training gives it the epochs."""

    def __init__(self, job: TrackedJob, logger: Logger) -> None:
        self.job, self.logger = job, logger

    def start(self) -> None:
        """Log what is known before the job's work."""
        self.logger.log_hyperparams(self.job.config())

    def record(self, metrics: Mapping[str, Any], sweep: Rows) -> None:
        """Log the job's results, once its plots and checkpoints are in its folder."""
        self.logger.log_metrics(results(metrics), step=0)
        self._record_sweep(sweep)

    def _record_sweep(self, sweep: Rows) -> None:
        """A curve for each M. Steps must be whole, so they count the thresholds, and b is a curve too."""
        steps: dict[str, int] = {}
        for row in sweep:
            series = "/".join(
                [*listed(row.get("scenario")), "untruncated" if row["M"] is None else f"M {row['M']:g}"]
            )
            steps[series] = steps.get(series, -1) + 1
            figures = {name: row[name] for name in ("b", "arl", "delay") if row[name] is not None}
            self.logger.log_metrics(
                {f"sweep/{name}/{series}": value for name, value in figures.items()}, steps[series]
            )

    def finish(self, succeeded: bool) -> None:
        """Close the run."""
        self.logger.finalize("success" if succeeded else "failed")
        if isinstance(self.logger, WandbLogger):  # or the next job of a multirun would log into the same run
            self.logger.experiment.finish(exit_code=0 if succeeded else 1)


class TensorBoard(Dashboard):
    """Event files in the job's folder."""

    logger: TensorBoardLogger

    def __init__(self, job: TrackedJob) -> None:
        folder = job.out.absolute()
        super().__init__(
            job, TensorBoardLogger(folder, name="tensorboard", version="", default_hp_metric=False)
        )

    def record(self, metrics: Mapping[str, Any], sweep: Rows) -> None:
        from matplotlib.image import imread

        # TensorBoard's table shows hyperparameters only if they come together with figures.
        self.logger.log_hyperparams(self.job.config(), results(metrics))
        self._record_sweep(sweep)
        for plot in self.job.files("*.png"):
            self.logger.experiment.add_image(plot.stem, imread(plot)[..., :3], dataformats="HWC")
