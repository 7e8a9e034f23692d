"""The callbacks and loggers that a user brings to training."""

from typing import Any, TypeVar

from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from scusum.errors import InputError
from scusum.training.callbacks import FreshStart
from scusum.training.recipe import Recipe

Tool = TypeVar("Tool")


def given_callbacks(callbacks: Any) -> list[Callback]:
    """None, one or several callbacks as a list, which can serve one regime after another."""
    found = _listed("callbacks", callbacks, Callback)
    return [FreshStart(found), *found] if found else []


def given_loggers(loggers: Any, recipe: Recipe) -> list[Logger]:
    """None, one or several loggers as a list. Each is told the recipe."""
    found = _listed("logger", loggers, Logger)  # type: ignore[type-abstract]
    for logger in found:
        logger.log_hyperparams(recipe.to_dict())
    return found


def _listed(setting: str, value: Any, kind: type[Tool]) -> list[Tool]:
    items = list(value) if isinstance(value, list | tuple) else [] if value in (None, False) else [value]
    for item in items:
        if not isinstance(item, kind):
            home = "callbacks" if kind is Callback else "loggers"
            raise InputError(
                f"{setting}: {item!r} is not a {kind.__name__} object. Make one from lightning.pytorch.{home}."
            )
    return items
