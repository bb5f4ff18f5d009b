"""Sweeps of a user's own function. Most share one worker, which is a process of its own."""

import importlib
import json
import os
import subprocess
import sys
from textwrap import dedent

import brian2
import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, mV
from hypothesis import given
from hypothesis import strategies as st

import spncn_brian as sp
from spncn_brian.sweeps.cluster import connected
from spncn_brian.sweeps.grid import folder_name
from spncn_brian.sweeps.parcel import pack

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with connected(1, None) as client:
        yield client


@pytest.fixture
def sweep(client, tmp_path):
    def run(function, *settings, **options):
        address = client.scheduler.address
        return sp.sweep(function, *settings, out=tmp_path / "out", scheduler=address, **options)

    yield run
    brian2.set_device("runtime")
    brian2.defaultclock.dt = 0.1 * ms


def cells(*sources):
    """Run some cells of a notebook, and return the names that they define."""
    names = {"__name__": "__main__"}
    for number, source in enumerate(["from brian2 import *", *sources]):
        exec(compile(dedent(source), f"<cell {number}>", "exec"), names)
    return names


def test_numbers_become_columns_and_arrays_are_kept(sweep, tmp_path):
    def point(tau, n, offset, seed):
        return {"rate": n / tau, "sum": n + offset + seed, "of": {"v": np.arange(n) * mV}}

    grid = {"tau": [10, 20] * ms, "n": np.array([2, 3])}
    table = sweep(point, {"offset": 100}, grid=grid, seeds=range(2))
    assert list(table) == ["tau", "n", "seed", "rate", "sum", "folder"]
    assert table["tau"].tolist() == [0.01] * 4 + [0.02] * 4
    assert table["rate"].tolist() == [200, 200, 300, 300, 100, 100, 150, 150]
    assert table["sum"].tolist() == [102, 103, 103, 104] * 2
    assert table.attrs["units"] == {"tau": "second", "rate": "hertz", "of.v": "volt"}
    kept = np.load(tmp_path / "out" / table["folder"][2] / "arrays.npz", allow_pickle=False)
    assert kept["of.v"].tolist() == [0, 0.001, 0.002]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/results.csv"), table)
    assert json.loads((tmp_path / "out/units.json").read_text()) == table.attrs["units"]


def test_progress_is_shown_on_a_terminal(sweep, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sweep(lambda n: {}, grid={"n": [1, 2]})
    assert "2/2" in capsys.readouterr().err


def test_a_failed_point_is_reported_and_only_it_runs_again(sweep, tmp_path):
    calls, data = tmp_path / "calls", tmp_path / "data"

    def point(n):
        with calls.open("a") as file:
            file.write(str(n))
        return {"y": float(data.read_text()) if n == 2 else n}

    with pytest.warns(sp.SpncnWarning, match="n=2_seed=1 failed: FileNotFoundError"):
        table = sweep(point, grid={"n": [1, 2, 3]})
    np.testing.assert_equal(table["y"].to_numpy(), [1, np.nan, 3])
    failure = tmp_path / "out" / table["folder"][1] / "failure.txt"
    assert "data.read_text()" in failure.read_text()
    data.write_text("20")
    table = sweep(point, grid={"n": [1, 2, 3, 4]})
    assert (table["y"].tolist(), table.attrs["failures"]) == ([1, 20, 3, 4], {})
    assert sorted(calls.read_text()) == list("12234") and not failure.exists()


def test_a_changed_function_runs_anew_and_the_earlier_results_stay(sweep):
    source = "import time\ndef point(x): return {'y': gain * x, 'when': time.time()}"
    first = sweep(cells("gain = 2", source)["point"], grid={"x": [1, 2]})
    with pytest.warns(sp.SpncnWarning, match="^gain changed since the last sweep"):
        assert sweep(cells("gain = 3", source)["point"], grid={"x": [1, 2]})["y"].tolist() == [3, 6]
    assert sweep(cells("gain = 2", source)["point"], grid={"x": [1, 2]}).equals(first)


NOTEBOOK = """
    import dataclasses, functools
    import pandas as pd
    import spncn_brian as sp
    tau, unused = 10 * ms, 1
    equations = Equations("dv/dt = (drive(t) - v) / tau : 1")
    drive = TimedArray([1, 2], dt=5 * ms)
    weights, frame = np.zeros(5000), pd.DataFrame({"a": [1.5]})
    circuit = sp.Circuit(sp.Population("cells", 2, neuron=sp.LIF(R=0.25)))

    @dataclasses.dataclass
    class Scale:
        by: float = 4.0
        def of(self, x): return self.by * x

    @functools.cache
    def helper(n): return 7 if n == 0 else helper(n - 1)

    @check_units(x=1, result=1)
    def checked(x): return x + 11

    def point(seed, extra=13):
        inner = lambda: (weights, frame, circuit, equations, {"p", "q"}, defaultclock, rand)
        return {"y": Scale().of(helper(2)) + checked(extra) + 17, "n": len(inner())}
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("10 * ms", "11 * ms"),
        ("10 * ms", "10 * mV"),
        ("- v)", "+ v)"),
        ("[1, 2]", "[1, 3]"),
        ("np.zeros(5000)", "np.eye(5000, 1, -2500)[:, 0]"),
        ("1.5", "2.5"),
        ("R=0.25", "R=0.26"),
        ("4.0", "5.0"),
        ("by * x", "by / x"),
        ("by: float", "by: int"),
        ("7 if", "8 if"),
        ("+ 11", "+ 12"),
        ("=13", "=14"),
        ("+ 17", "- 17"),
        ("len(", "id("),
    ],
)
def test_the_digest_follows_all_that_a_function_uses(old, new):
    before, after = (cells(text)["point"] for text in (NOTEBOOK, NOTEBOOK.replace(old, new)))
    assert pack(before).digest != pack(after).digest


def test_the_digest_ignores_comments_cells_and_other_variables():
    moved = cells("rand(3)", "\n    # a comment\n" + NOTEBOOK, "unused = 2; seed = 5; y = [1]")
    parcel = pack(cells(NOTEBOOK)["point"])
    assert pack(moved["point"]).digest == parcel.digest
    assert parcel.unpack()(1) == {"y": 69, "n": 7}


@pytest.mark.parametrize(
    "source",
    [
        "import my_helpers\ndef point(): return {'y': my_helpers.value()}",
        "from my_helpers import value\ndef point(): return {'y': value()}",
    ],
)
@pytest.mark.filterwarnings("ignore:.*changed since")
def test_a_module_of_the_users_travels_with_the_function(source, sweep, tmp_path, monkeypatch):
    (tmp_path / "my_helpers.py").write_text("VALUE = 1\ndef value(): return VALUE")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_helpers", raising=False)
    point = cells(source)["point"]
    assert sweep(point)["y"].item() == 1
    importlib.import_module("my_helpers").VALUE = 2
    assert sweep(point)["y"].item() == 2


def test_the_digest_follows_a_module_that_the_function_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    point, digests = cells("def point():\n    import my_late_helpers")["point"], set()
    for text in ("VALUE = 1", "VALUE = 2", "VALUE = 1"):
        (tmp_path / "my_late_helpers.py").write_text(text)
        importlib.invalidate_caches()
        digests.add(pack(point).digest)
    assert len(digests) == 2


def test_plain_brian2_finds_the_callers_device_clock_and_constants(sweep):
    notebook = cells("""
        import spncn_brian.device
        set_device("spncn", fallback=False)
        defaultclock.dt = 0.5 * ms
        tau, drive = 10 * ms, TimedArray([2], dt=1 * ms)

        def point(gain, seed):
            group = NeuronGroup(1, "dv/dt = (gain * drive(t) - v) / tau : 1", method="euler")
            run(10 * ms)
            defaultclock.dt = 1 * ms  # which must not reach the next point
            return {"v": group.v[0], "device": type(get_device()).__name__, "drawn": rand()}
    """)
    table = sweep(notebook["point"], grid={"gain": [1.0, 3.0]}, seeds=[1, 2])
    np.testing.assert_allclose(table["v"], 2 * table["gain"] * (1 - 0.95**20))
    assert set(table["device"]) == {"SpncnDevice"}
    assert table["drawn"].tolist() == [np.random.RandomState(s).rand() for s in table["seed"]]


def test_points_share_one_compile(sweep, client, tmp_path):
    def point(size, tau, rate, seed):
        os.environ["SPNCN_CACHE"] = str(tmp_path / "cache")
        brian2.set_device("spncn")
        group = brian2.NeuronGroup(size, "dv/dt = -v / tau : 1", method="euler")
        brian2.Network(group, brian2.PoissonInput(group, "v", 10, rate, 0.1)).run(1 * ms)
        return {"libraries": len(list(tmp_path.glob("cache/*/*.cpp")))}

    grid = {"size": [2, 3], "tau": [5, 10] * ms, "rate": [10, 20] * Hz}
    before = client.submit(os.getenv, "SPNCN_CACHE", "").result()
    counts = sweep(point, grid=grid)["libraries"]
    client.submit(lambda: os.environ.update(SPNCN_CACHE=before)).result()
    assert counts.min() == counts.max() > 0


@pytest.mark.optimised
def test_each_point_gets_its_own_copy_of_a_circuit(sweep, images):
    model = sp.SpNCN(12, [10], input_scale=8)

    def point(n):
        model.learn(images[:n])
        return {"learned": model.samples_learned, "weights": np.abs(model.W[0]).sum()}

    table = sweep(point, grid={"n": [1, 2]})
    assert (table["learned"].tolist(), model.samples_learned) == ([1, 2], 0)
    assert table["weights"][1] == pytest.approx(point(2)["weights"])


def test_values_with_the_same_text_are_different_points(sweep):
    grid = {"f": [lambda: 1, lambda: 2], "x": [1, "1"]}
    table = sweep(lambda f, x: {"y": f() * x, "x": "mine"}, grid=grid)
    assert table["y"].tolist() == [1, "1", 2, "11"] and set(table["result.x"]) == {"mine"}


@given(st.lists(st.text("aA1 ./=_", max_size=70), min_size=2, max_size=8, unique=True))
def test_two_variants_never_share_a_folder(variants):
    names = {folder_name(variant, 1).lower() for variant in variants}
    assert len(names) == len(variants) and not any("/" in name for name in names)


def test_long_names_stay_apart_in_a_large_grid():
    assert len({folder_name(f"{'a' * 60}={n}", 1) for n in range(20000)}) == 20000


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned a NoneType; return a dict"),
        ({"a": [[1], [1, 2]]}, "'a' is a list that cannot be stored"),
        ({"a": [1 * ms, 1 * mV]}, "'a' is a list that cannot be stored"),
        ({"a": print}, "'a' is a builtin_function_or_method that cannot be stored"),
    ],
)
def test_a_result_that_needs_a_pickle_is_refused(returned, message, sweep):
    with pytest.warns(sp.SpncnWarning, match=message):
        assert len(sweep(lambda: returned).attrs["failures"]) == 1


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("def point(g, seed): ...", {"grid": {"h": [1]}}, r"takes \(g, seed\), but .* \(h, seed\)"),
        ("def point(g): ...", {"grid": {"g": [1]}, "seeds": [1]}, "unexpected keyword .*'seed'"),
        ("def point(g): ...", {"grid": {"g": 1}}, "'g' must be a list of values"),
        ("def point(g): ...", {"grid": {"g": 1 * ms}}, "'g' must be a list of values"),
        ("def point(seed): ...", {"seeds": 3}, "seeds must be a list"),
        ("def point(seed): ...", {"grid": {"seed": [1]}}, "seeds have their own option"),
        ("net = Network()\ndef point(): net.run(1 * ms)", {}, "uses net, .* inside the function"),
        ("import threading\nlock = threading.Lock()\ndef point(): lock", {}, "uses lock, which"),
        ("import spncn_brian as sp\npoint = sp.SpNCN(2, [2])", {}, "not a SpNCN; write a function"),
    ],
)
def test_a_mistake_is_refused_before_any_work(source, options, message, tmp_path):
    with pytest.raises(sp.InputError, match=message):
        sp.sweep(cells(source)["point"], out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_table_of_the_users_is_never_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(sp.InputError, match="no sweep of a function wrote"):
        sp.sweep(lambda: {}, out=tmp_path)


@pytest.mark.slow
def test_a_script_needs_no_guard_and_a_crash_stops_no_other_point(tmp_path):
    script = """
        import os
        import spncn_brian as sp

        print("started")
        table = sp.sweep(
            lambda n: os._exit(1) if n == 2 else {"y": n}, grid={"n": range(5)}, out="o", workers=1
        )
        print(table["y"].tolist())
    """
    (tmp_path / "scan.py").write_text(dedent(script))
    done = subprocess.run(
        [sys.executable, "scan.py"], cwd=tmp_path, text=True, capture_output=True, timeout=300
    )
    assert done.stdout == "started\n[0.0, 1.0, nan, 3.0, 4.0]\n", done.stderr
    assert "n=2_seed=1 failed: It ended its worker's process" in done.stderr


@pytest.mark.slow
def test_a_sweep_runs_from_a_notebook(tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    function = "def point(x): return {'y': gain * x, 'drawn': time.time()}"
    scan = "sp.sweep(point, grid={'x': [1, 2]}, out='o', workers=1)"
    sources = ["import time, spncn_brian as sp; gain = 3", function, f"first = {scan}", function]
    sources.append(f"print(first.y.tolist(), {scan}.equals(first))")
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert notebook.cells[-1].outputs[-1].text == "[3, 6] True\n"
