"""The data of the experiment: a folder for each site, with normal/ to fit on and watch/ to score on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from scusum.data.notes import quoted
from scusum.errors import InputError


@dataclass(frozen=True)
class Site:
    """One plant, machine or run, which gets a detector of its own."""

    folder: Path

    @property
    def name(self) -> str:
        """The folder's name, such as "smd-1-7"."""
        return self.folder.name

    @property
    def source(self) -> str:
        """The data set that it is from: its name up to the first dash."""
        return self.name.partition("-")[0]

    @property
    def normal(self) -> Path:
        """The folder of recordings to fit on."""
        return self.folder / "normal"

    @property
    def watch(self) -> Path:
        """The folder of labelled recordings."""
        return self.folder / "watch"


def find_sites(root: Path, chosen: Sequence[str] = ()) -> list[Site]:
    """The sites in `root`, by name: all, or those of the `chosen` sources and sites. None if it has none."""
    sites = [Site(folder) for folder in sorted(root.glob("*"))]
    sites = [site for site in sites if site.normal.is_dir() or site.watch.is_dir()]
    if sites and (unknown := set(chosen) - {name for site in sites for name in (site.name, site.source)}):
        sources = sorted({site.source for site in sites})
        raise InputError(f"{root}: has no source {quoted(sorted(unknown))}. It has {quoted(sources, 20)}.")
    sites = [site for site in sites if not chosen or {site.name, site.source} & set(chosen)]
    for site in sites:
        if not (site.normal.is_dir() and site.watch.is_dir()):
            raise InputError(f"{site.folder}: needs both normal/ to fit on and watch/ to score on.")
    return sites
