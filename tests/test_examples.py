"""The manual's examples, and the scripts of models/ and analysis/, at a small size."""

import doctest
import importlib
import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import brian2
import numpy as np
import pandas as pd
import pytest
from helpers import TINY, spncn

import spncn_brian as sp
from spncn_brian.model.circuit import Circuit
from spncn_brian.studies import config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
WITH_EXAMPLES = [p for p in sorted(ROOT.glob("spncn_brian/**/*.py")) if b">>> " in p.read_bytes()]
#: Each script's arguments, and what it prints. At these sizes some do no more than beat chance.
SCRIPTS = {
    "baselines": (["digits", "300"], r"df-drtp, learning: test error [1-7]?\d\."),
    "balls_forecast": (["100"], r"\nforecast error \d\d\..*\nlearning off: (.*\n)+another video"),
    "bouncing_balls": (["100"], r"\nprequential .* (1\d|2[0-4])\..*\nlearning off: .* [23]\d\."),
    "brunel_plane": (
        ["2"],
        r"^g < 4: .* [23]\d\d Hz, CV 0\.[01].*\ng > 4: .* \d\d Hz, CV 0\.[7-9]",
    ),
    "classify": (["digits", "100"], r"\ntest error [1-3]?\d\..*\nlearning off: .* [1-3]?\d\."),
    "end_stopping": (["64", "1"], r"\n\d+ of [1-9]\d* error neurons(.*\n)+without feedback: "),
    "events": (["60"], r"\ntest error [1-5]?\d\..*\nlearning off: test error [1-6]?\d\."),
    "eye": ([], r"learning: the eye rests on (3\d|40) .*\nlearning off: the eye rests on 1?\d "),
    "failed_run": ([], r"^cells.v is not a number.* at t = .*\nits drive is 0\.(2[5-9]|3)"),
    "filling_in": (
        ["400"],
        r"\nsquared error in the hole 0\.[12].*\nlearning off: .* hole 0\.[23]",
    ),
    "generated_digits": (
        ["digits", "600"],
        r"^learning, pattern: .* digit 0\.[89].*\n.*\nlearning off, pattern: .* digit -?0\.[0-3]",
    ),
    "fit_a_neuron": (["70"], r"\nlargest miss \d\.\d% after 70 "),
    "image_and_label": (["digits", "200"], r"^learning: test error [1-6]?\d\..*\n.* (8\d|9\d)\."),
    "interneurons": (
        ["60"],
        r"^learning: squared error (\d|1[0-4])\..*\n.*\nlearning off: .* 3\d\.",
    ),
    "local_global": (
        ["300"],
        r"global index \+0\.[1-4].*\n.*\nshort memory: global index -0\.[3-5]",
    ),
    "microcircuit": (["0.02"], r"^L23E: \d\d\.\d+ Hz\n(L.*: \d\d+\.\d+ Hz\n){7}$"),
    "mismatch": (["100"], r"\n(9\d|100)% of cells .*\nlearning off: 0% of"),
    "natural_images": (["5000"], r"\nmedian Gabor R2 0\.[3-9].*\nlearning off: .* R2 0\.[01]"),
    "nothing_stored": (
        ["digits", "200"],
        r"\ndiscriminant head: .* class-incremental ACC 0\.[7-9]",
    ),
    "oddball": (["20"], r"\ndeviance index \+(.*\n)+omission 1: .* [1-9]\d*\.\d Hz"),
    "paper_in_plain_brian2": (["1"], r"spikes of each layer: [1-9]\d+ [1-9]\d+"),
    "reward": (["120"], r"learning off: [3-6]\d%.*\nlearning: (9\d|100)%"),
    "sheet": (["digits", "150"], r"\ntest error [12]?\d\."),
    "split_tasks": (["150"], r"^plain: .* 0\.[1-4]\d+ if not\nreplay: .* 0\.[7-9]\d+ if not"),
    "spoken_digits": (["100"], r"\ntest error [1-4]?\d\."),
    "swap_a_neuron": (["300"], r"^learning: test error [12]?\d\."),
    "write_a_rule": (["2"], r"differ by (0e\+00|\de-1\d)"),
    "xo": (["20"], r"\naccuracy 100 %(.*\n)+XXOX is read as XXOX"),
}


def prints(pattern):
    return lambda page: re.search(pattern, page.printed, re.S)


#: What each page's text leads its reader to expect of the names that its examples leave, and of
#: what they print. ``page.taught`` has the models that they call ``learn`` on.
CLAIMS = {
    "README": lambda page: page.model.history["error"].iloc[[0, -1]].is_monotonic_decreasing,
    "batches": lambda page: (page.model.batch, page.model.samples_learned) == (64, 100),
    "brian2": prints(r"^tau = 10\. ms: (4[5-9]|5[0-5]) Hz\ntau = 20\. ms: (4[5-9]|5[0-5]) Hz"),
    "circuits": lambda page: np.mean(page.named == page.data.y_train[:200]) > 0.3,
    "closed-loops": lambda page: len(page.neurons) > 0 and page.times.max() < 500 * brian2.ms,
    "data": lambda page: page.model.samples_learned == 20,
    "delays": lambda page: (page.forecasts.argmax(axis=1) // 4).tolist() == [0, 1, 2],
    "fitting": prints(r"'C': (199|200)\.\d* .*'g_L': (29\.9|30\.)\d* .*'b': (39|40)\.\d* "),
    "failures": lambda page: (
        "in neuron 137 at t = 48.6 ms" in page.printed
        and np.isinf(page.v[-1])
        and page.printed.count("ran away") == 1
        and page.before.samples_learned == page.sample + 1 > 1
    ),
    "from-brian": prints(r"^[1-9]\d+ spikes of the cells, [1-9]\d* of the layer\n[1-9]\d* "),
    "hierarchies": lambda page: (
        np.allclose(page.model.history.filter(like="_hz").mean(), 10, rtol=0.2)
        and np.corrcoef(page.drawn, page.means)[:10, 10:].diagonal().mean() > 0.8
    ),
    "lesions": lambda page: (
        not page.lesioned["W1"][:, :25].any() and page.model["W1"][:, :25].any()
    ),
    "neurons": lambda page: 2 < page.model.history["layer1_hz"].iloc[0] < 10,
    "own-data": prints(r"^\[(0\.[7-9]\d*|1\.) +(0\.[7-9]\d*|1\.) *\]"),
    "populations": lambda page: (
        len(page.weights) == len(page.sources) > 0
        and (abs(4 * page.sources - page.targets) < 20).all()
        and page.seen["inhibition.x"].shape[1] == 2
    ),
    "recording": prints(r"^\(80, 64\) .*\n\(1600, 2\) 200\n"),
    "rules": lambda page: [model.samples_learned for model in page.taught] == [2, 2, 2],
    "sheets": lambda page: (
        page.model.shapes["v1"] == (5, 5, 24)
        and np.mean(page.model.predict(page.pictures) == page.labels) > 0.6
    ),
    "sound": prints(r"^chirp\S* \(\d+, 32\) "),
    "spike-data": prints(r"^\[ 3 17  3\] .*4\.5 .* \(2, 50\)"),
    "sweeps": lambda page: (
        # Without noise, a drive of 2 gives 1 / (tau ln 2).
        np.allclose(page.table.query("drive == 2").eval("rate * tau") * np.log(2), 1, rtol=0.03)
        and page.counts.sum() == round(100 * page.table.rate[0])
    ),
    "trials": prints(r"0\.16 +intact\n.*0\.36 +lesion"),
    "tutorial-experiment": prints(r"^control: (2\d|3[0-3]) Hz\nsilenced: [4-9]\d Hz\n20 trials"),
    "tutorial-first-model": prints(
        r"learned: .* prediction 1?\d\.\d\nlearning off: .* prediction [3-9]\d"
    ),
    "tutorial-own-circuit": prints(
        r"own sound at 0\.[5-9].*own sound at 0\.[1-4].*sound at -?0\.[01]"
    ),
    "tutorial-own-data": lambda page: (
        np.mean(page.model.predict(page.data.x_test) == page.data.y_test) > 0.7
    ),
}

pytestmark = pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_of_a_page_does_what_it_says(page, capsys, monkeypatch, request):
    assert page.stem in CLAIMS, "add what the page's examples should show to CLAIMS"
    namespace, printed, taught, learn = {}, "", [], Circuit.learn

    def noted(model, *samples, **options):
        taught.append(model)
        return learn(model, *samples, **options)

    monkeypatch.setattr(Circuit, "learn", noted)
    request.addfinalizer(lambda: brian2.set_device("runtime"))  # A page may choose another.
    # A tutorial's commands are part of its story. Those of other pages name the user's own files.
    for block in blocks(page, "(?:python|sh)" if "tutorial" in page.name else "python"):
        if block.startswith("spncn "):
            for line in block.splitlines():
                assert spncn(capsys, *shlex.split(line)[1:])[0] == 0
        else:
            exec(compile(block, str(page), "exec"), namespace)
            printed += capsys.readouterr().out
    found = SimpleNamespace(**namespace | {"printed": printed, "taught": taught})
    assert CLAIMS[page.stem](found), printed
    for model in taught:
        assert model.history.filter(like="_hz").to_numpy().any(), "no layer fired"


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_of_a_docstring_run(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    names = {name: getattr(sp, name) for name in sp.__all__}
    names |= {"np": np, "brian2": brian2, "ms": brian2.ms}
    found = doctest.testmod(module, globs=names)
    assert (found.failed, found.attempted) == (0, path.read_text("utf-8").count(">>> "))


def test_the_manuals_links_and_pictures_exist():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")])
def test_a_config_of_the_manual_runs(text, tmp_path, capsys):
    (tmp_path / "c.toml").write_text(text)
    flags = TINY[2:6] if "[circuit]" in text else TINY[:6]  # A circuit has its own sizes.
    assert spncn(capsys, "run", "c.toml", *flags, "--out", "run")[0] == 0
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert metrics["spikes_per_sample"] > 1 and metrics["test_error"] < 0.85


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("script", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_a_model_script_runs(script, monkeypatch, capsys, request):
    if script.stem in ("events", "filling_in", "spoken_digits"):
        request.getfixturevalue("real_data")
    arguments, expected = SCRIPTS[script.stem]
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    request.addfinalizer(lambda: brian2.set_device("runtime"))
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(expected, printed), printed


def test_the_manuals_tables_are_those_of_the_results(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    tables = runpy.run_path(str(ROOT / "analysis" / "tables.py"))
    for page in PAGES:
        assert tables["filled"](page.read_text("utf-8")) == page.read_text("utf-8"), page.name


def run_script(name, *arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "analysis" / name, *arguments], text=True, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_published_runs_can_be_tried_quickly(tmp_path):
    run_script("reproduce.py", "streams", "--only", "xo  2$", "--quick")
    results = pd.read_csv(tmp_path / "runs/published/quick/results.csv")
    assert results[results["metric"] == "n_train"][["seed", "value"]].values.tolist() == [[2, 40]]


def test_a_negative_result_is_recorded_as_a_number(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    record = runpy.run_path(str(ROOT / "analysis" / "reproduce.py"))["record"]
    for seed in (1, 2):
        record(tmp_path / "r.csv", "split-mnist", "", seed, {"bwt": -seed / 8})
    assert pd.read_csv(tmp_path / "r.csv")["value"].tolist() == [-0.125, -0.25]


@pytest.mark.slow
def test_every_published_run_has_a_valid_config():
    for runs in runpy.run_path(str(ROOT / "analysis" / "published_runs.py"))["RUNS"].values():
        for run in runs:
            settings = re.findall(r"--set '(.*?)=(.*?)'", run.flags)
            settings += [
                ("hidden", f"[{sizes}]") for sizes in re.findall(r"--hidden (\S+)", run.flags)
            ]
            changes = {key: config.parse_value(value) for key, value in settings}
            assert config.completed(config.changed(config.read_config(run.preset), changes))


@pytest.mark.slow
def test_the_benchmark_can_be_tried_quickly(tmp_path, real_data):
    run_script("benchmark.py", "--quick", "--cases", "stdp 784-1000", "--out", "times.csv")
    exact, batched, *_ = pd.read_csv(tmp_path / "times.csv").itertuples()
    assert (exact.contender, exact.images, batched.batch) == ("fast", 5, 2)
    assert min(exact.spikes_per_image, batched.spikes_per_image) > 0


@pytest.mark.slow
def test_the_sparse_benchmark_can_be_tried_quickly():
    printed = run_script("sparse_benchmark.py", "coba", "--quick", "--contenders", "spncn", "fast")
    # Both fire the same spikes.
    assert re.search(r"spncn .* ([1-9]\.\d+ +\d\.\d+) .*\n.* fast .* \1 ", printed)


@pytest.mark.slow
def test_the_microcircuit_benchmark_can_be_tried_quickly():
    printed = run_script("microcircuit_benchmark.py", "--quick")
    assert re.search(r"barrier_s.* rate_L23E.*\n +0\.02 +spncn +1\d{5} ", printed)


@pytest.mark.slow
def test_the_devices_benchmark_can_be_tried_quickly():
    printed = run_script("device_benchmark.py", "empty_callback", "all_to_all_digit", "--quick")
    assert len(re.findall(r"spncn +0\.\d+ +[1-9]\d?\.", printed)) == 2


@pytest.mark.slow
def test_brian2s_own_tests_can_be_tried_quickly():
    printed = run_script("brian2_tests.py", "--only", "test_timedarray_no_units")
    assert "'passed': 1, 'failed': 0" in printed


@pytest.mark.slow
def test_the_comparison_of_scripts_finds_the_array_that_differs(tmp_path):
    start = "from brian2 import *\n"
    start += "G = NeuronGroup(3, 'dv/dt = xi / ms**0.5 : 1\\nw : 1', name='cells')\n"
    # The two sides are different processes.
    callback = "import os\nnoted = NetworkOperation(lambda: setattr(G, 'w', os.getpid()))\n"
    (tmp_path / "a.py").write_text(f"{start}run(1 * ms)")
    (tmp_path / "b.py").write_text(f"{start}{callback}run(1 * ms)")
    (tmp_path / "c.py").write_text(start)
    printed = run_script("compare_scripts.py", tmp_path)
    assert printed.splitlines() == ["a.py agrees 10 ", "b.py differs 10 cells.w", "c.py no run"]


def test_the_benchmarks_numpy_peer_is_the_same_network():
    peer = runpy.run_path(str(ROOT / "analysis" / "peers.py"))["with_numpy"]
    model, images = sp.SpNCN(64, [100, 50], input_scale=4), sp.data.load("digits").x_train[:40]
    spikes = [code.sum() * 800 for code in model.encode(images / 16)]
    assert peer(model, True, images * (255 / 16), 1)[1] == pytest.approx(spikes, rel=0.05)


@pytest.mark.slow
def test_the_other_measurements_can_be_tried_quickly(real_data):
    assert "fast" in run_script("sheet_benchmark.py", "--quick")
    assert re.search(r"20,000 spikes in 10 s: \d+ MB", run_script("recording_memory.py", "2000"))
