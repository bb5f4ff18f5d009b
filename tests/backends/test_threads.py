"""The threads of fast change no bit of a result, and do not race."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_state, small

import spncn_brian as sp
from spncn_brian.backends.fast import arguments, engine

#: Each keeps its transposes in another way, and so gives the second thread other work.
CASES = {
    "one link": {},
    "E is not W": {"rule": sp.STLRA(0.01, beta=0.5)},
    "spiking errors": {"errors": "spiking"},
    "three links": {"hidden": [150, 70, 70]},
}


@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
@pytest.mark.parametrize("case", CASES)
def test_results_do_not_depend_on_the_thread_count(case, monkeypatch):
    monkeypatch.setattr(arguments, "_WORTH_SHARING", 0)
    samples = np.random.default_rng(0).random((40, 48))

    def learned(threads):
        for module in (arguments, engine):
            monkeypatch.setattr(module, "usable_cores", lambda: threads)
        settings = {"hidden": [150], "inputs": 48, "rate_limit": "1000 Hz"} | CASES[case]
        model = small(dtype="float32", **settings)
        model.learn(samples)
        return model, np.hstack([*model.encode(samples), model.reconstruct(samples)])

    (one, codes_of_one), (three, codes_of_three) = learned(1), learned(3)
    assert_same_state(one, three)
    np.testing.assert_array_equal(codes_of_one, codes_of_three)
    # The work on fewer than 32 rows would not have been shared.
    assert np.count_nonzero(codes_of_one[:, :150], axis=1).min() >= 32


UNDER_THE_SANITIZER = """
import numpy as np, spncn_brian as sp
from spncn_brian.backends.fast import arguments, engine
engine.usable_cores = arguments.usable_cores = lambda: 6
arguments._WORTH_SHARING = 0
samples = np.random.default_rng(0).random((80, 12))
own = sp.Rule("x += 0.1; W -= 0.01 * x", model="dx/dt = -x / ms : 1 (event-driven)")
usual = {"hidden": [150, 9], "batch": 32, "stimulus": "20 ms", "input_scale": 30}
for settings in (
    {},
    {"rule": sp.STLRA(stdp=0.3)},
    {"rule": own, "errors": "spiking"},
    {"fields": [2, False], "winners": 1},
    {"batch": None},
    {"batch": None, "hidden": [150], "rule": sp.STLRA(beta=0.5)},
):
    model = sp.SpNCN((3, 4), rate_limit="1000 Hz", **usual | settings)
    model.learn(samples)
    if model.batch:
        model.encode(samples)
"""


@pytest.mark.slow
def test_thread_sanitizer_finds_no_race(tmp_path):
    found = subprocess.run(["g++", "-print-file-name=libtsan.so"], capture_output=True, text=True)
    if not Path(library := found.stdout.strip()).is_absolute():
        pytest.skip("g++ has no ThreadSanitizer")
    # The compiler itself must not run under the sanitizer.
    environment = {"CXX": "env -u LD_PRELOAD g++ -fsanitize=thread -g", "LD_PRELOAD": library}
    environment |= {"SPNCN_CACHE": str(tmp_path), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        ["setarch", "-R", sys.executable, "-c", UNDER_THE_SANITIZER],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "ThreadSanitizer" in done.stderr) == (0, False), done.stderr[-3000:]
    assert b"__tsan_write" in next(tmp_path.glob("fast/*.so")).read_bytes()
