"""`scusum run`: a whole experiment, from data to report."""

import pkgutil
import re
from importlib import import_module
from typing import Any

from scusum.cli import procedures
from scusum.cli.context import Context
from scusum.errors import InputError
from scusum.extensions import import_own, locate


def run(context: Context) -> Any:
    """Carry out the procedure that the experiment names. It may give a figure for a sweeper to minimise."""
    name = context.settings["procedure"]
    procedure = _procedure(name)
    for setting in (re.split(r"[.@]", typed)[0] for typed in context.typed):
        if setting in getattr(procedure, "UNUSED", ()):
            raise InputError(f"{setting} has no effect on an experiment with procedure={name}. Leave it out.")
    if getattr(procedure, "__package__", None) == procedures.__name__:
        return procedure.experiment(context).run(context)
    return getattr(procedure, "run", procedure)(context)


def _procedure(name: Any) -> Any:
    """A built-in module, or a module or function of the user's own."""
    built_in = [found.name for found in pkgutil.iter_modules(procedures.__path__)]
    if name in built_in:
        return import_module(f"{procedures.__name__}.{name}")
    try:
        found = import_own(name, "procedure")
    except InputError as error:
        if "." not in str(name):
            raise InputError(f"{error} The built-in procedures are {', '.join(built_in)}.") from error
        return locate(name, "procedure")
    if not callable(getattr(found, "run", None)):
        raise InputError(f"procedure={name}: the module has no function run(context).")
    return found
