"""What MkDocs adds to docs/: the README as the home page, unlisted pages in the menu, and the API reference."""

import re
from pathlib import Path, PurePosixPath

import griffe
from mkdocs.structure.files import File

import scusum

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    home = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home.replace("](LICENSE)", "](LICENSE.txt)")))
    files.append(File.generated(config, "LICENSE.txt", abs_src_path=str(ROOT / "LICENSE")))
    _expand_patterns(config.nav, sorted(page.src_uri for page in files.documentation_pages()))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api.md":
        return markdown
    names = sorted((name for name in scusum.__all__ if name[0] != "_"), key=lambda name: name[0].isupper())
    package = griffe.load("scusum", search_paths=[ROOT / "src"])
    return "\n\n".join(["# API reference", *(_entry(name, package[name].members) for name in names)])


def _expand_patterns(nav, pages):
    sections = [entries for section in nav for entries in section.values()]
    listed = {"index.md", *(entry for entries in sections for entry in entries if isinstance(entry, str))}

    def expanded(entry):
        if not (isinstance(entry, str) and entry.endswith("*")):
            return [entry]
        folder = PurePosixPath(entry).parent
        return [page for page in pages if page not in listed and PurePosixPath(page).parent == folder]

    for entries in sections:
        entries[:] = [page for entry in entries for page in expanded(entry)]


def _entry(name, members):
    public = _public_members(name)
    if not public:
        return f"::: scusum.{name}"
    # A plain attribute is described in its class's docstring, and would get an empty heading here.
    plain = {key for key, member in members.items() if member.is_attribute and not member.has_docstring}
    shown = [member for member in public if member not in plain]
    return f"::: scusum.{name}\n    options:\n      members: {shown or 'false'}"


def _public_members(name):
    """The members in the first column under the heading `## name` of the Python pages, which say what is public."""
    pages = [ROOT / "docs/python.md", *sorted(ROOT.glob("docs/python/*.md"))]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    section = re.search(rf"^## {name}\n(.*?)(?=^##? |\Z)", text, re.MULTILINE | re.DOTALL)
    cells = re.findall(r"^\| (`.*?) \|", section[1], re.MULTILINE) if section else []
    return [member for cell in cells for member in re.findall(r"`(\w+)[^`]*`", cell)]
