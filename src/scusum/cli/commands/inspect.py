"""`scusum inspect`: how each input is read, and the settings that would change it."""

from scusum.cli.context import Context
from scusum.errors import require_whole
from scusum.io.inspection import inspections
from scusum.io.options import ReadOptions, listed
from scusum.settings import options, required


def run(context: Context) -> None:
    """Print a report on each recording. Where one cannot be read, what was decided comes before the error."""
    settings = context.settings
    data = required(settings, "input", "Give a file, a folder or a glob.")
    rows, categories = require_whole("rows", settings["rows"], 0), listed(settings["categories"])
    for number, found in enumerate(inspections(data, options(ReadOptions, settings), rows, categories)):
        print(("\n" if number else "") + str(found), flush=True)
        if found.error:
            raise found.error
