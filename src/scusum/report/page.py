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
    title: str
    paragraphs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: list[Path] = field(default_factory=list)
    details: dict[str, Table] = field(default_factory=dict)  # folded away under their titles


def write_report(path: Path, title: str, sections: Sequence[Section], settings: str) -> None:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["embedded"] = lambda plot: base64.b64encode(plot.read_bytes()).decode()
    template = environment.from_string(files("scusum.report").joinpath("page.html").read_text("utf-8"))
    write_text(path, template.render(title=title, sections=sections, settings=settings))
