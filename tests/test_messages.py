"""Errors and warnings recommend only options that exist, and do not blame Brian2."""

import ast
import inspect
import logging
import re
from pathlib import Path

import pytest
from brian2.utils.logger import BrianLogger, brian_excepthook

import spncn_brian as sp
from spncn_brian import sklearn as estimators
from spncn_brian.cli.commands import spncn
from spncn_brian.parts.tables import SHARED
from spncn_brian.studies import modules
from spncn_brian.studies.settings import paths


def keywords(module):
    """The arguments of a module's public functions, classes and methods."""
    for thing in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(thing):
            yield from keywords(thing)
        elif inspect.isfunction(thing):
            yield from inspect.signature(thing).parameters
        elif isinstance(thing, type) and not issubclass(thing, Exception):
            yield from inspect.signature(thing).parameters
            for name, method in inspect.getmembers(thing, callable):
                if not name.startswith("_"):
                    yield from inspect.signature(method).parameters


def flags(command):
    for option in command.params:
        yield from option.opts
    for below in getattr(command, "commands", {}).values():
        yield from flags(below)


def messages():
    for path in Path(sp.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(getattr(call, "func", None), "id", "")
            if name == "note" or name.endswith("Error"):
                texts = (node.value for node in ast.walk(call) if isinstance(node, ast.Constant))
                yield from (text for text in texts if isinstance(text, str))


def test_brian2_asks_for_no_bug_report_about_our_errors(capsys, monkeypatch):
    logged = []
    handler = logging.Handler()
    handler.emit = logged.append
    monkeypatch.setattr(logging.getLogger("brian2"), "handlers", [handler])
    monkeypatch.setattr(BrianLogger, "exception_occured", False)
    with pytest.raises(sp.InputError) as ours:
        sp.data.load("no such file")
    with pytest.raises(RuntimeError) as wrapped:
        raise RuntimeError("while preparing an object") from ours.value
    with pytest.raises(KeyError) as other:
        {}["key"]
    for caught in (ours, wrapped):
        brian_excepthook(caught.type, caught.value, caught.tb)
        assert capsys.readouterr().err.count("InputError: There is no file") == 1
    assert not logged
    brian_excepthook(other.type, other.value, other.tb)
    assert "report" in logged[0].getMessage()


def test_every_flag_and_keyword_that_a_message_names_exists():
    tables = [
        (path.rpartition(".")[2] for path in paths(modules.study(name).Settings()))
        for name in modules.names()
    ]
    known = {
        *keywords(sp),
        *keywords(estimators),
        *flags(spncn),
        *sp.LabelledSpNCN.SETTINGS,
        *SHARED,
    }.union(*tables)
    named = set(re.findall(r"--[a-z][\w-]+|\b[a-z_]{3,}(?==[^= ])", "\n".join(messages())))
    assert len(named) > 25
    # These go to Brian2's own connect, SpikeGeneratorGroup and set_device.
    assert named - known == {"skip_if_invalid", "sorted", "fallback"}
