"""Where training curves and results are logged: metrics.csv, and any number of dashboards."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import yaml

from scusum.cli.targets import built, targets
from scusum.cli.tracking.job import TrackedJob
from scusum.errors import InputError, require_choice
from scusum.report.tables import Rows
from scusum.settings import config_folder, flag

if TYPE_CHECKING:
    from lightning.pytorch.loggers import Logger

    from scusum.cli.tracking.dashboards import Dashboard

# Imported only when chosen, since each brings Lightning with it.
_DASHBOARDS = {
    "wandb": ("wandb_run", "WandbRun"),
    "tensorboard": ("dashboards", "TensorBoard"),
    "mlflow": ("mlflow_run", "MLflow"),
}


def chosen_loggers(settings: Mapping[str, Any]) -> tuple[list[str], list[tuple[str, dict[str, Any]]]]:
    """The built-in dashboards that the group `logger` asks for, and the loggers that have a `_target_`.

    Hydra merges a list of options into one node, so each built-in one marks itself there: `wandb: true`.
    """
    node = dict(settings)
    kind = require_choice("logger.kind", node.pop("kind", "csv"), ["csv", *_DASHBOARDS])
    marks = {name: False for name in _DASHBOARDS if not isinstance(node.get(name), Mapping)}
    kinds = [name for name in marks if flag(marks | node, name) or name == kind]
    taken = set(marks)
    for name in kinds:
        taken |= set(yaml.safe_load((config_folder() / "logger" / f"{name}.yaml").read_text("utf-8")))
    rest = {name: value for name, value in node.items() if name not in taken}
    for name, value in () if "_target_" in rest else rest.items():
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"logger={','.join(kinds) or 'csv'} has no setting {name!r}.")
    return kinds, list(targets("logger", rest))


class Tracker:
    """All loggers of a job. The curves go to metrics.csv, and results are files in its folder, in any case."""

    def __init__(self, job: TrackedJob) -> None:
        self.job = job
        self._dashboards: list[Dashboard] = []

    def start(self) -> None:
        """Begin a run in each dashboard."""
        kinds, own = chosen_loggers(self.job.settings["logger"])
        if kinds or own:
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        for module, name in (_DASHBOARDS[kind] for kind in kinds):
            self._dashboards.append(getattr(import_module(f"{__name__}.{module}"), name)(self.job))
        for name, settings in own:
            from lightning.pytorch.loggers import Logger

            from scusum.cli.tracking.dashboards import Dashboard

            logger = built(name, settings, Logger, save_dir=str(self.job.out.absolute()))  # type: ignore[type-abstract]
            self._dashboards.append(Dashboard(self.job, logger))
        for dashboard in self._dashboards:
            dashboard.start()

    @cached_property
    def loggers(self) -> list["Logger"]:
        """For a Trainer."""
        from scusum.training.curve_file import CurveFile  # imports Lightning, which only training needs

        curves = CurveFile(self.job.out.absolute() / "metrics.csv")
        return [curves, *(dashboard.logger for dashboard in self._dashboards)]

    def record(self, metrics: Mapping[str, Any], sweep: Rows = ()) -> None:
        """Log the job's results, once its plots and checkpoints are in its folder."""
        for dashboard in self._dashboards:
            dashboard.record(metrics, sweep)

    def finish(self, succeeded: bool) -> None:
        """Close every run, even if one of them fails to."""
        with ExitStack() as closing:
            for dashboard in self._dashboards:
                closing.callback(dashboard.finish, succeeded)
