"""Training for an experiment, in which several detectors may need the same models."""

from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from scusum.cli.context import Context
from scusum.cli.regime_training import train_regime, train_regimes, validation_loss
from scusum.detection.detector import Detector
from scusum.detection.sources import fit_sources
from scusum.evaluation.experiments.plan import MAIN, Variant
from scusum.evaluation.methods import Recordings, Task
from scusum.io.options import ReadOptions
from scusum.scores.model import Model
from scusum.storage.archive import digest
from scusum.storage.results import FileNames
from scusum.training.recipe import Recipe


@dataclass
class ExperimentModels:
    """Trains and calibrates as `fit` does, but never trains twice on the same data with the same recipe.

    Attributes:
        context: the job.
        folder: in which each model's checkpoints get a folder.
        title: a model's title, as a pattern of {data}, {seed}, {regime} and {variant}.
        names: the file names so far.
        models: every model, under its title.
        figures: the metrics of each, under the same title.
    """

    context: Context
    folder: Path
    title: str = "{data} {variant} seed {seed} {regime}"
    names: FileNames = field(default_factory=FileNames)
    models: dict[str, Model] = field(default_factory=dict)
    figures: dict[str, dict[str, Any]] = field(default_factory=dict)
    _done: list[tuple[Recipe, str, dict[str, Model]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        import_module(
            "scusum.training.regimes"
        )  # Lightning takes seconds to import, which is not training time

    def detector(self, variant: Variant, task: Task) -> Detector:
        """The calibrated detector of a variant."""
        settings, (pre, *post) = self.context.settings, task.training
        return fit_sources(
            {"pre": list(task.training[pre])} | {name: list(task.training[name]) for name in post},
            partial(self.learn, variant, task),
            variant.fitting,
            task.seed,
            ReadOptions(motion=settings["motion"]),
            context=settings["context"],
        )

    def learn(self, variant: Variant, task: Task, data: Recordings) -> dict[str, Model]:
        """A model for each entry of `data`, which are the task's regimes in their order."""
        from scusum.training.regimes import trained_together

        variant = replace(variant, recipe=replace(variant.recipe, seed=task.seed))
        named = dict(zip(task.training, data.values(), strict=True))
        groups = [named] if trained_together(variant.recipe) else [{name: named[name]} for name in named]
        models = [model for group in groups for model in self._group(variant, task, group).values()]
        return dict(zip(data, models, strict=True))

    def _group(self, variant: Variant, task: Task, data: Recordings) -> dict[str, Model]:
        without_post = len(task.training) == 1
        content = digest(
            [[name, [(one.frames, one.preparation) for one in ones]] for name, ones in data.items()]
            + [without_post]
        )
        for recipe, seen, models in self._done:
            if (recipe, seen) == (variant.recipe, content):
                return models
        titles = {name: self._title(variant, task, name) for name in data}
        titled = {titles[name]: data[name] for name in data}
        folders = {title: self.folder / self.names.of(title) for title in titled}
        if len(data) > 1 or without_post:
            models = train_regimes(self.context, titled, variant.recipe, folders, task.kernel, without_post)
        else:
            ((regime, title),) = titles.items()
            truth = task.kernel, regime
            models = {
                title: train_regime(self.context, title, data[regime], variant.recipe, folders[title], truth)
            }
        for title, model in models.items():
            self.models[title] = model
            self.figures[title] = model.metrics | {"val_loss": validation_loss(model)}
        self._done.append((variant.recipe, content, models))
        return models

    def _title(self, variant: Variant, task: Task, regime: str) -> str:
        title = self.title.format(data=task.name, seed=task.seed, regime=regime, variant=variant.name)
        title = title.removesuffix(f" ({MAIN})")
        return f"{title} for {task.name}" if title in self.models else title
