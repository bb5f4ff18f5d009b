"""Whatever ends a run, the recording is the start of the one that an unbroken run makes."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from brian2 import ms
from helpers import assert_same_state, on, small

import spncn_brian as sp
from spncn_brian import files

resource = pytest.importorskip("resource")

DT = 0.25 * ms
X = np.random.default_rng(0).random((6, 12))
TRIALS = [sp.Trial(X[n % 6], 5 * ms, condition=n) for n in range(24)]


def model(**settings):
    return small(between="silence", interval="2 ms", **settings)


def steps_of(time):
    return round(float(time / DT))


def assert_begins(whole, part):
    """Check that ``part`` has all that ``whole`` has up to its duration, and nothing else."""
    steps = steps_of(part.duration)
    rows = np.rint(whole.t / DT) <= steps
    np.testing.assert_array_equal(part.t, whole.t[rows])
    for name in whole.variables:
        np.testing.assert_array_equal(part[name], whole[name][rows])
    for name in whole.populations:
        spikes = np.array(whole.spikes(name))
        np.testing.assert_array_equal(part.spikes(name), spikes[:, spikes[1] / 25e-5 < steps - 0.5])
    ended = max(len(part.trials) - 1, 0)
    assert part.trials[:ended].equals(whole.trials[:ended])
    assert part.trials["stop"].to_numpy().max(initial=0) == pytest.approx(float(part.duration))


@contextlib.contextmanager
def at_line(number, action):
    """Do something just before the package runs its line of that number; yield the lines' count."""
    count = [0]

    def each_line(frame, event, _):
        count[0] += event == "line"
        if count[0] == number and event == "line":
            action()
        return each_line

    def each_call(frame, *_):
        is_ours = frame.f_globals.get("__name__", "").startswith("spncn_brian.")
        return each_line if is_ours and frame.f_code.co_name != "<module>" else None

    usual = sys.gettrace()
    sys.settrace(each_call)
    try:
        yield count
    finally:
        sys.settrace(usual)


def random_lines(work, count):
    """Some moments within a piece of work, as the numbers of the lines that it runs."""
    work()()  # Compiling and filling caches is not counted.
    run = work()
    with at_line(0, None) as lines:
        run()
    return np.random.default_rng(0).integers(1, lines[0], count).tolist()


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def closed_loop(simulator):
    """Run four trials of 5 ms, or what is left of them. It can go on after any interruption."""
    while (step := steps_of(simulator.t)) < 4 * 28 or len(ended(simulator)) < 4:
        trial = len(ended(simulator))
        if step < 28 * trial + 20:
            simulator["layer1.v_thr", 0] = simulator["layer1.v_thr", 0]
            simulator.run(min(7, 28 * trial + 20 - step) * DT, X[trial])
        else:
            simulator.end_trial(trial)


def ended(simulator):
    return range(simulator._simulation.clock.samples)


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_simulator_goes_on_after_ctrl_c_at_any_line(on_disk, tmp_path_factory):
    def made():
        learner, folder = model(), tmp_path_factory.mktemp("run") if on_disk else None
        options = {"record": ["v", "W1"], "every": 3 * DT, "to": folder}
        return learner, sp.Simulator(learner, learning=True, **options), folder

    def work():
        simulator = made()[1]
        return lambda: closed_loop(simulator)

    expected, unbroken, _ = made()
    closed_loop(unbroken)
    assert len(unbroken.recording.spikes()[0]) > 5
    for line in random_lines(work, 25):
        learner, simulator, folder = made()
        with pytest.raises(KeyboardInterrupt), at_line(line, ctrl_c):
            closed_loop(simulator)
        so_far = sp.Recording.load(folder) if on_disk else simulator.recording
        assert so_far.duration == simulator.t
        closed_loop(simulator)
        assert_begins(simulator.recording, so_far)
        assert simulator.recording.trials.equals(unbroken.recording.trials)
        # A trial that was opened again multiplies its products out, which rounds otherwise.
        np.testing.assert_allclose(simulator.recording["v"], unbroken.recording["v"], atol=1e-9)
        np.testing.assert_array_equal(simulator.recording.spikes(), unbroken.recording.spikes())
        assert_same_state(learner, expected, 1e-9)


@pytest.mark.parametrize("backend", [on("fast"), on("numpy")])
def test_a_timer_that_raises_leaves_no_hole(backend):
    neuron = sp.Neuron("dx/dt = 1/second : 1\ndv/dt = 100*Hz : 1", "v > 0.999", "v = 0")
    circuit = sp.Circuit(sp.Population("g", 50, neuron=neuron), dt=DT, backend=backend)
    simulator = sp.Simulator(circuit, record="x", units=[0])
    simulator.run(DT)
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for delay in (0.001, 0.02):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, delay)
                while True:
                    simulator.run(100 * ms)
    finally:
        signal.signal(signal.SIGVTALRM, usual)
    simulator.run(20 * ms)
    recording = simulator.recording
    np.testing.assert_allclose(recording["x"][:, 0], np.asarray(recording.t), rtol=1e-2)
    assert len(recording.spikes()[0]) == 50 * (steps_of(simulator.t) // 40)


@pytest.mark.parametrize("learning", [False, True])
def test_ctrl_c_in_record_hands_over_what_has_run(learning):
    def work():
        learner = model()
        return lambda: learner.record(iter(TRIALS), "v", learning=learning)

    whole, lengths = work()(), set()
    for line in random_lines(work, 20):
        learner = model()
        with pytest.raises(KeyboardInterrupt) as caught, at_line(line, ctrl_c):
            learner.record(iter(TRIALS), "v", learning=learning)
        part = getattr(caught.value, "recording", None)
        trials = 0 if part is None else len(part.trials)
        assert learner.samples_learned == learning * trials
        if part is not None:
            assert_begins(whole, part)
        lengths.add(trials)
    assert len(lengths) > 1


def test_a_folder_opens_between_any_two_lines(tmp_path):
    """What another process sees at a moment is what a kill at that moment would leave."""
    simulator, parts = sp.Simulator(model(), record="v", to=tmp_path), {}
    simulator.run(DT, X[0])

    def each_line(frame, event, _):
        part = sp.Recording.load(tmp_path)
        parts[repr(part), len(part.t), part["v"].shape, str(part.trials["condition"][0])] = part
        return each_line

    def each_call(frame, *_):
        return each_line if frame.f_code.co_filename.endswith(("stores.py", "spool.py")) else None

    sys.settrace(each_call)
    try:
        simulator.run(10 * ms, X[0])
        simulator.end_trial("a")
    finally:
        sys.settrace(None)
    assert len(parts) == 4  # the first step, the stimulus, the interval, and the trial's end
    for part in parts.values():
        assert_begins(simulator.recording, part)


KILLED = """
import itertools, sys
import numpy as np, spncn_brian as sp
simulator = sp.Simulator(sp.load(sys.argv[1]), record="v", to=sys.argv[2])
for trial in itertools.count():
    simulator.run("5 ms", np.linspace(0, 1, 12))
    simulator.end_trial(trial)
    if not trial:
        print(flush=True)
"""


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_process_leaves_its_recording(number, tmp_path):
    model().save(tmp_path / "model.npz")
    command = [sys.executable, "-c", KILLED, tmp_path / "model.npz", tmp_path / "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(0.05)
        process.send_signal(number)
    part, simulator = sp.Recording.load(tmp_path / "run"), sp.Simulator(model(), record="v")
    assert process.returncode == -number and len(part.trials)
    for trial in range(len(part.trials)):
        simulator.run(5 * ms, np.linspace(0, 1, 12))
        simulator.end_trial(trial)
    assert_begins(simulator.recording, part)


@contextlib.contextmanager
def files_of_at_most(size):
    """As on a full disk, a write that goes beyond this is cut off, and the next one fails."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("size", [1500, 2077, 4099])
def test_a_simulator_loses_nothing_to_a_full_disk(size, tmp_path):
    unbroken = sp.Simulator(model(), record="v")
    closed_loop(unbroken)
    simulator = sp.Simulator(model(), record="v", to=tmp_path)
    with files_of_at_most(size):
        with pytest.raises(sp.InputError, match="make room"):
            closed_loop(simulator)
        with pytest.warns(sp.SpncnWarning, match="end of the recording is missing"):
            assert 0 * ms < simulator.recording.duration < simulator.t
    assert_begins(unbroken.recording, sp.Recording.load(tmp_path))
    closed_loop(simulator)
    assert sp.Recording.load(tmp_path).trials.equals(unbroken.recording.trials)
    assert_begins(unbroken.recording, sp.Recording.load(tmp_path))


def test_record_leaves_its_first_trials_on_a_full_disk(tmp_path):
    whole = model().record(TRIALS, "v")
    with (
        files_of_at_most(20000),
        pytest.warns(sp.SpncnWarning, match="missing"),
        pytest.raises(sp.InputError, match="make room"),
    ):
        model().record(TRIALS, "v", to=tmp_path)
    assert len(sp.Recording.load(tmp_path).trials) >= 4
    assert_begins(whole, sp.Recording.load(tmp_path))


@pytest.mark.parametrize("learning", [False, True])
def test_a_runaway_is_in_the_recording(learning, tmp_path):
    wild = sp.Trial(X[0], 20 * ms, condition="wild", changes=sp.Change("layer1.v_thr", -1))
    with pytest.raises(sp.ActivityError, match="ran away") as caught:
        model(rate_limit="600 Hz", homeostasis=False).record(
            [*TRIALS[:2], wild], "v", learning=learning, to=tmp_path
        )
    for recording in (caught.value.recording, sp.Recording.load(tmp_path)):
        assert recording.trials["condition"].tolist() == [0, 1, "wild"]
        assert recording.psth()["wild"].mean() > 600


def test_a_simulators_runaway_is_in_its_folder(tmp_path):
    simulator = sp.Simulator(model(rate_limit="600 Hz"), record="v", to=tmp_path)
    simulator["layer1.v_thr"] = -1
    with pytest.raises(sp.ActivityError, match="ran away"):
        simulator.run(40 * ms, X[0])
    assert sp.Recording.load(tmp_path).population_rate(bin=40 * ms) > 600


def test_a_refused_recording_leaves_its_folder_free(tmp_path):
    with pytest.raises(sp.InputError, match="every"):
        model().record(TRIALS, "v", every=4 * ms, to=tmp_path)
    assert len(model().record(TRIALS, "v", every=1 * ms, to=tmp_path).t) == 24 * 7


def test_a_folder_stays_where_it_was_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulator = sp.Simulator(model(), record="v", to="run")
    assert sp.Recording.load("run")["v"].shape == (0, 8)
    monkeypatch.chdir(tmp_path.parent)
    simulator.run(1 * ms, X[0])
    assert sp.Recording.load(tmp_path / "run")["v"].shape == (4, 8)


def test_the_next_save_removes_what_a_killed_one_left(tmp_path):
    killed = "import os, sys\nfrom spncn_brian.files import atomic\n"
    killed += "with atomic(sys.argv[1]):\n    os.kill(os.getpid(), 9)"
    subprocess.run([sys.executable, "-c", killed, tmp_path / "killed.npz"], check=False)
    assert len(list(tmp_path.iterdir())) == 1
    elsewhere, old = (tmp_path / f".{digit * 32}-elsewhere-1.partial" for digit in "01")
    users = tmp_path / ".notes.partial"
    for path, age in ((elsewhere, 60), (old, 2e5), (users, 2e5)):
        path.touch()
        os.utime(path, (time.time() - age,) * 2)
    with files.atomic(tmp_path / "slow.npz"):
        small().save(tmp_path / "model.npz")
    kept = {path.name for path in tmp_path.iterdir()}
    assert kept == {"model.npz", "slow.npz", elsewhere.name, users.name}


def test_a_folder_that_lacks_readings_says_so(tmp_path):
    """Ctrl-C could leave such a folder in release 1.2."""
    values = model().record(TRIALS[:2], "v", to=tmp_path)["v"][:-3].copy()
    np.save(tmp_path / "values.layer1.v.npy", values)
    with pytest.warns(sp.SpncnWarning, match="53 of its 56 readings"):
        np.testing.assert_array_equal(sp.Recording.load(tmp_path)["v"], values)
