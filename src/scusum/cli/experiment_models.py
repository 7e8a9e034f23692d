"""Training for an experiment, in which several detectors may need the same models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from scusum.cli.context import Context
from scusum.cli.regime_training import train_regime, train_regimes, validation_loss
from scusum.data.trajectory import Trajectory
from scusum.evaluation.experiments.outcomes import score_error
from scusum.evaluation.experiments.plan import MAIN, Scenario, Variant
from scusum.scores.model import Model
from scusum.storage.archive import digest
from scusum.storage.results import FileNames
from scusum.training.recipe import Recipe

Recordings = Mapping[str, Sequence[Trajectory]]  # by regime


@dataclass
class ExperimentModels:
    """Trains as `fit` does, but never twice on the same data with the same recipe.

    Attributes:
        context: the job.
        names: its file names so far. Each model's checkpoints get a folder.
        models: every model, under a title that starts with the name of its regime.
        figures: the metrics of each, under the same title.
    """

    context: Context
    names: FileNames
    models: dict[str, Model] = field(default_factory=dict)
    figures: dict[str, dict[str, Any]] = field(default_factory=dict)
    _done: list[tuple[Recipe, str, dict[str, Model]]] = field(default_factory=list)

    def learn(self, scenario: Scenario, variant: Variant, data: Recordings) -> dict[str, Model]:
        """A model for each entry of `data`, where the scenario's first regime is called "pre"."""
        from scusum.training.regimes import trained_together  # imports Lightning

        named = dict(zip([scenario.pre, *scenario.post], data.values(), strict=True))
        groups = [named] if trained_together(variant.recipe) else [{name: named[name]} for name in named]
        models = [model for group in groups for model in self._group(scenario, variant, group).values()]
        return dict(zip(data, models, strict=True))

    def _group(self, scenario: Scenario, variant: Variant, data: Recordings) -> dict[str, Model]:
        content = digest(
            [[name, [(one.frames, one.preparation) for one in ones]] for name, ones in data.items()]
            + [not scenario.post]
        )
        for recipe, seen, models in self._done:
            if (recipe, seen) == (variant.recipe, content):
                return models
        titles = {name: self._title(name, scenario, variant) for name in data}
        models = self._train(
            {titles[name]: data[name] for name in data}, variant.recipe, next(iter(data)), not scenario.post
        )
        for name, title in titles.items():
            model = self.models[title] = models[title]
            self.figures[title] = model.metrics | {"val_loss": validation_loss(model)}
            if (kernel := self.context.settings["kernel"]) is not None:
                self.figures[title] |= score_error(model, kernel, name, variant.recipe.seed)
        self._done.append((variant.recipe, content, models))
        return models

    def _train(
        self, data: Recordings, recipe: Recipe, first_regime: str, without_post: bool
    ) -> dict[str, Model]:
        kernel = self.context.settings["kernel"]
        folders = {title: self.context.out / self.names.of(title) for title in data}
        if len(data) > 1 or without_post:
            return train_regimes(self.context, data, recipe, folders, kernel, without_post)
        return {
            title: train_regime(self.context, title, ones, recipe, folders[title], (kernel, first_regime))
            for title, ones in data.items()
        }

    def _title(self, regime: str, scenario: Scenario, variant: Variant) -> str:
        title = regime if variant.name == MAIN else f"{regime} ({variant.name})"
        return f"{title} for {scenario.name}" if title in self.models else title
