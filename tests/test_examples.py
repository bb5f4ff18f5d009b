"""The manual's examples, and the scripts of models/ and analysis/, at a small size."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from brian2 import prefs
from helpers import TINY, spncn

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: Each script's arguments, and something that it prints.
SCRIPTS = {
    "bouncing_balls": (["20"], r"previous frame \d"),
    "classify": (["digits", "60"], r"learning off \d"),
    "split_tasks": (["80"], r"lat   class_incremental: ACC \d"),
    "swap_a_neuron": (["100"], r"learning off: test error \d"),
    "write_a_rule": (["2"], r"differ by (0e\+00|\de-1\d)"),
    "xo": (["20"], "^accuracy 100%"),
}

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(prefs, "codegen.target", "numpy")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_of_a_page_runs(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    assert "sp" in namespace


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")])
def test_a_config_of_the_manual_runs(text, tmp_path, capsys):
    (tmp_path / "c.toml").write_text(text)
    assert spncn(capsys, "run", "c.toml", *TINY[:6])[0] == 0


@pytest.mark.parametrize("script", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_a_model_script_runs(script, monkeypatch, capsys):
    arguments, expected = SCRIPTS[script.stem]
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(expected, capsys.readouterr().out)
    assert script.read_text().count("\n") < 40


def test_the_manuals_tables_are_those_of_the_results():
    tables = runpy.run_path(str(ROOT / "analysis" / "tables.py"))
    for page in PAGES:
        assert tables["filled"](page.read_text("utf-8")) == page.read_text("utf-8"), page.name
