"""``spncn brian`` runs a script on the device, whatever device it names, and its workers too."""

import subprocess
import sys

import pytest
from helpers import spncn

SCRIPT = """
import multiprocessing, sys
import joblib
from brian2 import *

def spikes(drive):
    model = "dv/dt = drive / ms : 1"
    group = NeuronGroup(1, model, threshold="v > 0.95", reset="v = 0", method="euler")
    monitor = SpikeMonitor(group)
    run(10 * ms)
    return type(get_device()).__module__.split(".")[0], int(monitor.num_spikes)

def noise(_):
    device.reinit(), device.activate(directory=None)
    group = NeuronGroup(1, "first : 1\\nlater : 1")
    group.first = "rand()"
    group.run_regularly("later = rand()")
    run(0.1 * ms)
    return group.first[0], group.later[0], np.random.rand()

if __name__ == "__main__":
    set_device("cpp_standalone", directory=None, build_on_run=False)
    print(sys.argv[1:], spikes(1.0))
    device.build(directory="unused", run=True)
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            print(method, pool.map(spikes, [2.0]))
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        print("differ", np.not_equal(*pool.map(noise, [1, 2], chunksize=1)).tolist())
    print("joblib", joblib.Parallel(2)([joblib.delayed(spikes)(5.0)]))
    device.run(run_args={})
"""


@pytest.mark.slow
def test_a_standalone_script_with_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "spncn_brian", "brian", "script.py", "--size", "3"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == [
        "['--size', '3'] ('spncn_brian', 10)",
        "fork [('spncn_brian', 20)]",
        "spawn [('spncn_brian', 20)]",
        "differ [True, True, False]",  # as in standalone programs, and in NumPy
        "joblib [('spncn_brian', 50)]",
    ], done.stderr
    assert "asks for the device 'cpp_standalone'" in done.stderr
    assert done.returncode == 1 and "device.run repeats a standalone program" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_a_missing_script_is_one_line(capsys):
    code, _, errors = spncn(capsys, "brian", "nowhere.py")
    assert code == 2 and "'nowhere.py' does not exist" in errors
