"""A line on standard error every few seconds, which says what a long job is doing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

INTERVAL = 10.0  # seconds between lines; a job that is done sooner prints none

_activities: ContextVar[list[str | None] | None] = ContextVar("activities", default=None)


@contextmanager
def activity(text: str, shown: bool = False) -> Iterator[None]:
    """Name the work inside. Activities nest, and the innermost is the one that is reported.

    Args:
        text: what is being done, such as "pre: fitting the network's start".
        shown: whether to start the lines. Inside an activity that is shown, they go on either way.
    """
    stack = _activities.get()
    if stack is not None:
        stack.append(text)
        try:
            yield
        finally:
            stack.pop()
    elif shown:
        stack, done = [text], threading.Event()
        token = _activities.set(stack)
        reporter = threading.Thread(target=_report, args=(stack, done), daemon=True)
        reporter.start()
        try:
            yield
        finally:
            _activities.reset(token)
            done.set()
            reporter.join()
    else:
        yield


def now_doing(text: str | None) -> None:
    """Rename the innermost activity, if one is shown. None holds its lines back, as while a bar is moving."""
    if stack := _activities.get():
        stack[-1] = text


def _report(stack: list[str | None], done: threading.Event) -> None:
    start = time.monotonic()
    while not done.wait(INTERVAL):
        if text := stack[-1]:
            print(f"[{time.monotonic() - start:.0f} s] {text}", file=sys.stderr, flush=True)
