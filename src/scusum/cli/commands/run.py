"""`scusum run`: a whole experiment, from data to report."""

import pkgutil
import re
from importlib import import_module

from hydra.core.hydra_config import HydraConfig

from scusum.cli import procedures
from scusum.cli.context import Context
from scusum.errors import InputError, require_choice


def run(context: Context) -> None:
    """Carry out the procedure that the experiment names."""
    name = context.settings["procedure"]
    require_choice("procedure", name, [found.name for found in pkgutil.iter_modules(procedures.__path__)])
    procedure = import_module(f"{procedures.__name__}.{name}")
    for override in HydraConfig.get().overrides.task:
        if (setting := re.split(r"[.=]", override.lstrip("+~"))[0]) in procedure.UNUSED:
            raise InputError(f"{setting} has no effect on an experiment with procedure={name}. Leave it out.")
    procedure.run(context)
