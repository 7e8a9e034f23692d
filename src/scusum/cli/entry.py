"""The `scusum` command. It imports only what the chosen command needs, so that it starts fast."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from scusum.cli.console import spell_out_what_cannot_be_encoded
from scusum.cli.usage import COMMANDS, command_help, overview
from scusum.errors import InputError, suggestion


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, and give its exit status."""
    if arguments is None:  # the process is ours
        atexit.register(_exit_quickly)
    spell_out_what_cannot_be_encoded()
    try:
        status = _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # Python flushes standard output once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _exit_quickly() -> None:
    """Finalise the garbage once. Python would go through all of torch's objects several times, for a second."""
    gc.collect()
    gc.freeze()


def _dispatch(words: list[str]) -> int:
    if not words:
        raise InputError(f"name a command.\n\n{overview()}")
    command, *rest = words
    if command in ("--help", "-h"):
        print(overview())
    elif "--version" in words:
        from importlib.metadata import version

        print(f"scusum {version('scusum')}")
    elif command not in COMMANDS:
        raise InputError(f"{command!r} is not a command. {suggestion(command, COMMANDS)}\n\n{overview()}")
    elif "--help" in rest or "-h" in rest:
        print(command_help(command))
    else:
        from scusum.cli.composing import launch

        return launch(command, rest)
    return 0
