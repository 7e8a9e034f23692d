"""Ctrl-C and SIGTERM during training. Lightning would turn them into the exit statuses 1 and 0."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

TERMINATED = 128 + signal.SIGTERM  # the exit status that a shell gives a terminated program


def _terminate(*_: Any) -> None:
    raise SystemExit(TERMINATED)


class _KeepHandler(Callback):
    """Takes SIGTERM back from Lightning. submitit, for one, ignores it and waits for the signal to requeue."""

    def __init__(self, handler: Any) -> None:
        self._handler = handler

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        signal.signal(signal.SIGTERM, self._handler)


@contextmanager
def usual_interrupts(trainer: Trainer) -> Iterator[None]:
    """Ctrl-C raises KeyboardInterrupt. SIGTERM exits with 143, unless the program has a handler of its own."""
    if threading.current_thread() is not threading.main_thread():  # which gets no signals
        yield
        return
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    if handlers[signal.SIGTERM] in (signal.SIG_DFL, None):
        signal.signal(signal.SIGTERM, _terminate)
    elif trainer.world_size == 1:  # a handler cannot be sent to a spawned process
        trainer.callbacks.append(_KeepHandler(handlers[signal.SIGTERM]))  # type: ignore[attr-defined]
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        if not trainer.received_sigterm:
            raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    if trainer.received_sigterm:
        _terminate()
