"""report.html: one file that needs nothing beside it."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from scusum.report.tables import Table
from scusum.storage.atomic import write_text


@dataclass
class Section:
    """A heading of the page and what stands under it: `headlines` first, and then in the order of the fields.

    `headlines` are figures in large type, by caption. `details` are folded away under their titles.
    A section with an empty title carries on the one before.
    """

    title: str
    paragraphs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: list[Path] = field(default_factory=list)
    details: dict[str, Table] = field(default_factory=dict)
    headlines: dict[str, str] = field(default_factory=dict)


def write_report(path: Path, title: str, sections: Sequence[Section], settings: str) -> None:
    """Write the page, with its plots embedded. `settings` is the job's config, as YAML."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["embedded"] = lambda plot: base64.b64encode(plot.read_bytes()).decode()
    template = environment.from_string(files("scusum.report").joinpath("page.html").read_text("utf-8"))
    write_text(path, template.render(title=title, sections=sections, settings=settings))
