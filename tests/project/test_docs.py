import pkgutil
import re
from dataclasses import replace
from pathlib import Path

import pytest

import scusum
from scusum.scores import networks
from scusum.training.learning import learn
from scusum.training.recipe import Recipe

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


def test_the_example_network_trains_and_detects(autoregression, tmp_path, monkeypatch):
    (tmp_path / "mlp_of_the_docs.py").write_text(example("docs/extending.md"))
    monkeypatch.setattr(networks, "__path__", [*networks.__path__, str(tmp_path)])
    recipe = Recipe.of({"trainer": {"max_epochs": 2}, "data": {"cross_fit_below": 0}})
    recipe = replace(recipe, model={"name": "mlp_of_the_docs", "width": 8})
    pre, post = (learn([scusum.read(autoregression(3_000, k, noise=1 + 2 * k))], recipe) for k in range(2))
    assert scusum.fit(pre, post, arl=500).detect(autoregression(50, 2, noise=3))[0].index < 10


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
