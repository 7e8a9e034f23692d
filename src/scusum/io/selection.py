"""Finding columns by name or number, and applying `columns` and `ignore`."""

from collections.abc import Sequence

from scusum.data.names import Names, is_column_number, take
from scusum.data.notes import note, quoted
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request


class Columns(Names):
    """A table's columns, as the settings of a reader name them."""

    def has(self, name: str) -> bool:
        """Whether a name or number stands for a column."""
        return self._by_name_or_number(name) is not None

    def require(self, name: str, setting: str) -> int:
        """The place of the column that `setting` names. Raises `InputError` if there is none."""
        place = self._by_name_or_number(name)
        if place is None:
            raise InputError(f"{self.source}: {self._absent([name], setting)}")
        return place

    def chosen(self, request: Request) -> list[int] | None:
        """The places of `columns`, or None without that setting."""
        if request.options.columns is None:
            return None
        places = [self.require(name, "columns") for name in listed(request.options.columns)]
        if len(set(places)) < len(places):
            raise InputError(f"{self.source}: columns= names a column twice; name each one once")
        return places

    def categories(self, request: Request) -> list[int]:
        """The places of the columns that are read as categories."""
        return [self.require(str(name), "categories") for name in request.categories]

    def needed(self, request: Request) -> list[int]:
        """The places of the categories and the context, which are channels whatever else is chosen."""
        return self.categories(request) + [self.require(str(name), "context") for name in request.context]

    def ignored(self, request: Request) -> set[int]:
        """The places of `ignore`."""
        places = {name: self._by_name_or_number(name) for name in listed(request.options.ignore)}
        absent = [name for name, place in places.items() if place is None]
        if absent and request.alone:
            raise InputError(f"{self.source}: {self._absent(absent, 'ignore')}")
        if absent:  # the setting may be there for the sake of another input
            note(self.source, self._absent(absent, "ignore"))
        return {place for place in places.values() if place is not None}

    def _by_name_or_number(self, name: str) -> int | None:
        place = self.find(name)
        numbered = self.names and is_column_number(self.names[-1])
        if place is None and not numbered and is_column_number(name) and int(name) < len(self.names):
            return int(name)
        return place

    def _absent(self, names: list[str], setting: str) -> str:
        return f"{setting}= names {quoted(names)}, but the columns are {quoted(self.names, 20)}"


def kept_places(channels: Sequence[str], source: str, request: Request) -> list[int]:
    """What `columns` and `ignore` leave of a source in which every column is a channel."""
    if (
        request.options.columns is None
        and request.options.ignore is None
        and not (request.categories or request.context)
    ):
        return list(range(len(channels)))
    names = Columns(channels, source)
    ignored = names.ignored(request)
    asked = dict.fromkeys([*(names.chosen(request) or range(len(channels))), *names.needed(request)])
    places = [place for place in asked if place not in ignored]
    if not places:
        raise InputError(f"{source}: ignore= leaves no channel")
    return places


def select(trajectory: Trajectory, request: Request) -> Trajectory:
    """A trajectory with the channels that `columns` and `ignore` leave."""
    return take(trajectory, kept_places(trajectory.channels, trajectory.source or "the data", request))
