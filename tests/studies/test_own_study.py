"""A user's own study, in their own file."""

import ast
import json
import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from brian2 import ms, mV
from helpers import assert_same_state, config_of, small, spncn

import spncn_brian as sp
from spncn_brian import presets
from spncn_brian.studies import modules
from spncn_brian.studies.config import completed, read_config, settings_of, to_toml

PAGE = (Path(__file__).parents[2] / "docs/guide/studies.md").read_text("utf-8")
STUDY = """
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from brian2 import Quantity
from spncn_brian import studies

@dataclass(frozen=True)
class Cells:
    count: studies.Count = 3
    rest: Quantity = "-70 mV"

@dataclass(frozen=True)
class Settings:
    seed: int = 1
    train: int | None = 5
    gain: float = 1
    name: str = "2 cells"
    shape: Literal["flat", "ramp"] = "flat"
    delays: tuple[studies.Time, ...] = ("1 ms",)
    cells: Cells = Cells()

def run(settings, checkpoints):
    def compute():
        Path("computed").write_text(Path("computed").read_text() + "x")
        return {"total": settings.gain * settings.cells.count}

    total = checkpoints.step("total", compute)["total"]
    if Path("stop").exists():
        raise KeyboardInterrupt
    return {"total": total, "both": [total, float("nan")]}
"""


@pytest.fixture(autouse=True)
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("computed").touch()
    (path := Path("own.py")).write_text(STUDY)
    return path


def test_a_type_comes_from_the_annotation_and_not_from_the_default():
    changes = {"gain": 0.5, "name": "none", "delays": ["2 ms", 3 * ms], "rest": "-60 mV"}
    config = config_of("own.py", changes | {"train": False})
    stored = tomllib.loads(to_toml(config)) | {"experiment": config["experiment"]}
    settings = settings_of(stored)
    assert (settings.gain, settings.name, settings.train) == (0.5, "none", None)
    assert (settings.delays, settings.cells.rest) == ((2 * ms, 3 * ms), -60 * mV)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set gian=2", "did you mean 'gain'"),
        ("--set count=0", "cells.count is 0"),
        ("--set seed=1.5", "whole number"),
        ("--set shape=rmp", "did you mean 'ramp'"),
        ("--set delays=3", "with a unit"),
        ("--set cells=3", "must be a table"),
        ("--control", "no setting 'control'"),
        ("--data x.csv", "no setting 'data.source'"),
    ],
)
def test_a_bad_setting_is_refused_and_leaves_nothing(flags, message, capsys):
    code, _, errors = spncn(capsys, "run", "own.py", *flags.split())
    assert (code, message in errors, Path("runs").exists()) == (2, True, False), errors


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def run(", "def go(", "is not a study"),
        ("seed: int = 1", "seed: int", "has no default"),
        ("seed: int", "format: int", "rename it"),
        ("gain: float", "gain: complex", "cannot hold"),
        ('"-70 mV"', "Quantity(1.0)", "as text"),
        ('return {"total": total,', 'return {"total": "many",', "return a number"),
        ('return {"total": total,', 'return 3 or {"total": total,', "return a Result"),
    ],
)
def test_the_error_for_a_faulty_study_names_the_remedy(own, old, new, message, capsys):
    own.write_text(STUDY.replace(old, new))
    code, _, errors = spncn(capsys, "run", own)
    assert (code, message in errors) == (2, True), errors


def test_a_run_resumes_its_steps_but_not_after_the_file_has_changed(own, capsys):
    command = "run", own, "--train", 7, "--set", "gain=2", "--resume"
    (stop := Path("stop")).touch()
    assert spncn(capsys, *command)[0] == 130
    stop.unlink()
    own.write_text(STUDY + "# a remark\n")
    code, _, errors = spncn(capsys, *command)
    assert (code, "differs from its copy" in errors) == (2, True)
    Path("runs/own/study.py").unlink()  # That is the remedy.
    assert spncn(capsys, *command)[:2] == (0, "total: 6\nrun folder: runs/own\n")
    assert Path("computed").read_text() == "x"
    assert json.loads(Path("runs/own/metrics.json").read_text()) == {"total": 6, "both": [6, None]}
    assert read_config("runs/own")["train"] == 7


def test_a_checkpoint_name_that_is_used_twice_is_refused(tmp_path):
    checkpoints = sp.studies.Checkpoints(tmp_path)
    checkpoints.within("a").step("total", lambda: {"x": 1})
    assert checkpoints.within("b").step("total", lambda: {"x": 2})["x"] == 2
    with pytest.raises(sp.InputError, match="used twice"):
        checkpoints.within("a").step("total", lambda: {"x": 3})


def test_a_second_phase_learns_all_its_samples_and_resumes(tmp_path, images):
    first = small()
    first.learn(images[:2])
    phases = [
        sp.studies.Checkpoints(tmp_path).learned(first.copy, {"input": images[2:stop]})
        for stop in (4, 6)  # The first call stands for a run that was interrupted.
    ]
    first.learn(images[2:])
    assert_same_state(phases[1], first, 1e-9)


def test_a_config_runs_no_code_unless_the_user_names_the_file(own, capsys):
    assert spncn(capsys, "run", own, "--set", "gain=2", "--out", "first")[0] == 0
    own.write_text(f"{STUDY}\nPath('imported').touch()")
    Path("passed.toml").write_text(f"experiment = '{own.absolute()}'")
    for command in ("run first", "show first", "plot first", "run passed.toml"):
        code, _, errors = spncn(capsys, *command.split())
        assert (code, "--study" in errors, Path("imported").exists()) == (2, True, False)
    assert spncn(capsys, "run", "first", "--study", own)[1].startswith("total: 6")


def test_an_error_in_the_plot_does_not_lose_the_results(own):
    own.write_text(f"{STUDY}\ndef plot(arrays):\n    return arrays['absent']")
    with pytest.raises(KeyError, match="absent"):
        sp.studies.run(own, out="run")
    assert json.loads(Path("run/metrics.json").read_text())["total"] == 3


@pytest.mark.parametrize("name", modules.names())
def test_a_copy_of_a_shipped_study_has_its_settings(name, capsys):
    preset = next(p for p in presets.names() if completed(read_config(p))["experiment"] == name)
    Path("mine.py").write_text(spncn(capsys, "show", preset, "--code")[1], "utf-8")
    is_all = read_config(preset).keys() == {"experiment"}
    copy = config_of("mine.py", {}) if is_all else config_of(preset, {"experiment": "mine.py"})
    assert copy | {"experiment": name} == config_of(preset, {})


@pytest.mark.parametrize("name", modules.names())
def test_a_shipped_study_uses_only_public_names(name):
    tree = ast.parse(Path(modules.study(name).__file__).read_text("utf-8"))
    shared = ("drift", "linear_forecasts", "readouts", "sounds", "streaming_heads", "streams")
    public = {"spncn_brian", "spncn_brian.studies"}
    public |= {f"spncn_brian.studies.{module}" for module in (*shared, "tasks")}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("spncn_brian"):
            assert node.module in public
        if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z]\w*", node.attr):
            assert ast.unparse(node.value) == "self", ast.unparse(node)


@pytest.mark.slow
def test_the_guides_study_does_what_the_guide_says(capsys):
    Path("tones.py").write_text(re.search(r"python\n(.*?)```", PAGE, re.S)[1])
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.S)[1].splitlines():
        code, _, errors = spncn(capsys, *shlex.split(line, comments=True)[1:])
        assert code == 0, errors
    assert {"predictions.png", "predictions.pdf"} <= {p.name for p in Path("runs/tones").iterdir()}
    assert sp.load("runs/tones/model.npz").samples_learned == 100
    errors = pd.read_csv("sweep/summary.csv").set_index("variant")["mean"]
    assert errors["alpha=0.01"] < errors["alpha=0"] / 2
