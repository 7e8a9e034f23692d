"""A Lightning Trainer that says nothing but what a user of scusum needs."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.profilers import PassThroughProfiler

from scusum.errors import InputError
from scusum.training.callbacks import SafeCheckpointIO

_FIXED = {
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "inference_mode": False,  # some validation losses need gradients
    "log_every_n_steps": 1_000_000,
    "num_sanity_val_steps": -1,  # validates the untrained network
    "use_distributed_sampler": False,
}


class _NoProfiler(PassThroughProfiler):
    """Lightning's own builds a generator around each of the many hooks of a step."""

    def profile(self, action_name: str) -> Any:
        return nullcontext()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Without Lightning's adverts, device lists and advice on data loaders."""
    loggers = [logging.getLogger(name) for name in ("lightning", "lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def build_trainer(
    settings: Mapping[str, Any], callbacks: list[Callback], loggers: Sequence[Logger]
) -> Trainer:
    own = {"callbacks", "logger", "plugins", *_FIXED}
    for name in settings:
        if name in own:
            raise InputError(f"trainer.{name} is set by scusum and cannot be changed.")
        if name not in inspect.signature(Trainer).parameters:
            raise InputError(f"trainer.{name} is not an argument of lightning.Trainer.")
    arguments: dict[str, Any] = {"profiler": _NoProfiler(), **settings, **_FIXED}
    if arguments.get("strategy") == "ddp":
        arguments["strategy"] = "ddp_spawn"  # see conf/trainer/ddp.yaml
    try:
        return Trainer(
            **arguments, callbacks=callbacks, logger=list(loggers) or False, plugins=[SafeCheckpointIO()]
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"The trainer settings do not work on this machine: {error}") from error
