"""SIGTERM as an exception, so that a terminated program tidies up and exits as a shell expects."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn


def terminate(*_: Any) -> NoReturn:
    """Exit with 143, the status that a shell gives a terminated program."""
    raise SystemExit(128 + signal.SIGTERM)


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """Within the block SIGTERM calls `terminate`, unless the program has a handler of its own."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
