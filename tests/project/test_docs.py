import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def example(page):
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def test_the_python_example_runs():
    names = {}
    exec(example("docs/python.md"), names)
    assert names["alarm"].regime == "post"


def test_the_readme_example_prints_what_it_says(capsys):
    exec(example("README.md"), {})
    index, channel = capsys.readouterr().out.split()
    assert 300 <= int(index) < 320 and channel == "2"


def test_the_code_named_for_each_equation_exists():
    names = re.findall(r"`(scusum\.[\w.]+)`", (ROOT / "docs/paper.md").read_text())
    assert names
    for name in names:
        assert callable(pkgutil.resolve_name(name)), name


def test_the_script_passes_on_every_command():
    passed_on = re.search(r"^ +([a-z |]+)\) exec", (ROOT / "scripts/run").read_text(), re.MULTILINE)[1]
    commands = {path.stem for path in ROOT.glob("src/scusum/cli/commands/[a-z]*.py")}
    assert "fit" in commands and commands <= set(passed_on.split(" | "))


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings]
