"""A job as a run in MLflow."""

import os
import re
import time
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import MLFlowLogger
from lightning.pytorch.utilities import rank_zero_only

from scusum.cli.tracking.dashboards import Dashboard
from scusum.cli.tracking.job import TrackedJob
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.report.tables import Rows

_LONGEST_NAME = 240  # MLflow allows 250 characters, and its file store 255 bytes


class _Logger(MLFlowLogger):
    """A regime may be called anything. Lightning would drop every letter outside ASCII, which MLflow takes."""

    @cached_property
    def _names(self) -> dict[str, str]:
        return {}

    def _allowed(self, name: str) -> str:
        """A name that MLflow takes, and that no other has."""
        if name not in self._names:
            parts = (re.sub(r"[^\w. -]|^\.*$|^\.+", "_", part) for part in name.split("/"))
            chosen = "/".join(parts).encode()[-_LONGEST_NAME:].decode(errors="ignore").lstrip("./")
            while chosen in self._names.values():
                chosen += "_"
            self._names[name] = chosen
        return self._names[name]

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        from mlflow.entities import Metric

        now = int(1000 * time.time())
        batch = [Metric(self._allowed(name), float(value), now, step or 0) for name, value in metrics.items()]
        self.experiment.log_batch(self.run_id, metrics=batch)

    @rank_zero_only
    def log_hyperparams(self, params: Any) -> None:
        super().log_hyperparams({self._allowed(name): value for name, value in _flat(params).items()})


def _flat(config: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in config.items():
        flat |= _flat(value, f"{prefix}{name}/") if isinstance(value, Mapping) else {f"{prefix}{name}": value}
    return flat


class MLflow(Dashboard):
    """A run in the store that the settings or the environment name, or else in ./mlruns."""

    logger: MLFlowLogger

    def __init__(self, job: TrackedJob) -> None:
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        os.environ.setdefault("MLFLOW_ALLOW_FILE_STORE", "true")  # the one store that needs no database
        try:
            from mlflow.exceptions import MlflowException
        except ModuleNotFoundError as error:
            raise InputError("logger=mlflow needs MLflow. Install scusum with its [mlflow] extra.") from error
        chosen = job.settings["logger"]
        store = chosen.get("tracking_uri") or os.environ.get("MLFLOW_TRACKING_URI") or "mlruns"
        tags = dict.fromkeys(listed(chosen.get("tags")), "true") | {
            "command": job.command,
            "launch": job.launch,
        }
        try:
            logger = _Logger(
                experiment_name=chosen.get("project") or os.environ.get("MLFLOW_EXPERIMENT_NAME") or "scusum",
                run_name=chosen.get("name") or job.run_name,
                tracking_uri=store
                if ":" in store[2:] or store == "databricks"
                else Path(store).absolute().as_uri(),
                tags=tags,
            )
            self._run = logger.run_id
        except (MlflowException, OSError, ImportError) as error:
            raise InputError(f"MLflow cannot start a run in {store}: {error}") from error
        super().__init__(job, logger)

    def record(self, metrics: Mapping[str, Any], sweep: Rows) -> None:
        super().record(metrics, sweep)
        for path in self.job.files("*.png", "sweep.csv", "metrics.json"):
            self.logger.experiment.log_artifact(self._run, str(path))
