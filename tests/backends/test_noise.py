"""The generator against its published answers, and the distributions against SciPy's."""

import ctypes
import platform
from importlib import resources

import numpy as np
import pytest
from brian2 import ms
from helpers import on
from scipy import stats

import spncn_brian as sp
from spncn_brian.backends.codegen import numpy_noise
from spncn_brian.engine import compiler

# A counter, a key and the result, from the known answers that come with Random123.
KNOWN_ANSWERS = [
    ([0] * 4, 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([2**32 - 1] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        0x299F31D0A4093822,
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
DRAW = numpy_noise.Draw(key=0xFEDCBA9876543210, sample=7, number=2**40 + 3)
SIZE = 2**21
CALLS = {
    "uniform": "noise::uniform<double>(key, sample, draw, i)",
    "uniform32": "noise::uniform<float>(key, sample, draw, i)",
    "lot": "noise::lot<double>(key, sample, draw, i)",
    "lot_in_rows": "(i % 64 ? void() : rows.fill(i), rows.at<double>(i))",
    "normal": "noise::normal<double>(key, sample, draw, i)",
    "normal32": "noise::normal<float>(key, sample, draw, i)",
    "poisson": "noise::poisson(key, sample, draw, i, a)",
    "binomial": "noise::binomial(key, sample, draw, i, a, b)",
    "poisson_in_rows": "(i % 64 ? void() : poissons.fill(i), poissons.at(i))",
    "binomial_in_rows": "(i % 64 ? void() : binomials.fill(i), binomials.at(i))",
    "philox": "(&answer.a)[i]",
    "fraction32": "noise::fraction<float>(a, b)",
    "fraction": "noise::fraction<double>(a, b)",
    "log32": "noise::log_of_fraction<float>(a)",
    "log": "noise::log_of_fraction<double>(a)",
}
FUNCTION = """
extern "C" void drawn_{}(
    double* out, int size, uint64_t key, uint32_t sample, uint64_t draw, double a, double b
) {{
    noise::LotsInRows<64> rows(key, sample, draw);
    noise::CountsInRows<64, noise::Poisson> poissons(key, sample, draw, noise::Poisson(a));
    noise::CountsInRows<64, noise::Binomial> binomials(key, sample, draw, noise::Binomial(a, b));
    const noise::Block counter{{uint32_t(draw), uint32_t(a), sample, uint32_t(draw >> 32)}};
    const noise::Block answer = noise::philox(counter, key);
    for (int i = 0; i < size; i++) out[i] = {};
}}
"""
POISSON = [1e-5, 0.3, 9.99, 10, 17.5, 700, 1e5, 3e9, 1e13]
BINOMIAL = [
    *((1, 0.5), (7, 0.999), (20, 0.5), (21, 0.52), (1000, 0.002), (1000, 0.9999), (1000, 0.97)),
    *((5000, 0.3), (10**6, 1 - 1e-11), (10**15, 2e-15), (10**15, 3e-14), (10**12, 0.5)),
]


def source(calls):
    folder = resources.files("spncn_brian.engine")
    headers = [(folder / name).read_text() for name in ("random.h", "random_rows.h")]
    return "".join(headers + [FUNCTION.format(name, CALLS[name]) for name in calls])


def caller(library):
    def drawn(name, a=0, b=0, size=SIZE, draw=DRAW):
        out, function = np.empty(size), library[f"drawn_{name}"]
        whole = [ctypes.c_void_p, ctypes.c_int, ctypes.c_uint64, ctypes.c_uint32, ctypes.c_uint64]
        function.argtypes = [*whole, ctypes.c_double, ctypes.c_double]
        function(out.ctypes.data, size, *draw, a, b)
        return out

    return drawn


@pytest.fixture(scope="module")
def drawn():
    return caller(compiler.load_library(source(CALLS)))


def assert_follows(values, distribution):
    """A chi-square test whose bins reach as far into both tails as the values can show."""
    tails = np.geomspace(10 / len(values), 0.02, 8)
    levels = [*tails, *np.linspace(0.05, 0.95, 19), *(1 - tails)]
    if isinstance(distribution.dist, stats.rv_discrete) and distribution.std() > 1000:
        edges = np.floor(stats.norm(distribution.mean(), distribution.std()).ppf(levels))
    else:
        edges = distribution.ppf(levels)
    edges = np.unique(edges)
    edges = edges[distribution.sf(edges) * len(values) > 5]
    chances = np.diff([0, *distribution.cdf(edges), 1])
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(chances))
    assert stats.chisquare(counts, chances * len(values)).pvalue > 1e-4


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_philox_gives_its_known_answers(drawn, counter, key, answer):
    draw = numpy_noise.Draw(key, counter[2], counter[3] << 32 | counter[0])
    assert drawn("philox", counter[1], size=4, draw=draw).tolist() == answer
    assert numpy_noise.philox(np.array(counter, np.uint64)[:, None], key)[:, 0].tolist() == answer


@pytest.mark.parametrize("name", ["uniform", "uniform32", "lot", "normal", "normal32"])
def test_numbers_have_their_distribution_and_are_independent(drawn, name):
    values = drawn(name)
    assert_follows(values, stats.norm() if "normal" in name else stats.uniform())
    others = [np.roll(values, shift) for shift in (1, 2, 16, 17, 32)]
    others += [drawn(name, draw=DRAW._replace(**{f: getattr(DRAW, f) + 1})) for f in DRAW._fields]
    for other in others:
        assert abs(np.corrcoef(values, other)[0, 1]) < 4.5 / SIZE**0.5


def test_a_uniform_number_has_53_bits(drawn):
    whole = (drawn("uniform") * 2**53).astype(np.uint64)
    for bit in range(53):
        assert abs(np.mean(whole >> np.uint64(bit) & np.uint64(1)) - 0.5) < 2.5 / SIZE**0.5
    draws = (DRAW._replace(number=number) for number in range(2000))
    last_bits = np.concatenate([drawn("lot", size=1, draw=draw) for draw in draws]) * 2**32 % 1
    assert stats.kstest(last_bits, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("precision", ["", "32"])
def test_the_extreme_numbers_are_exact_and_never_0_or_1(drawn, precision):
    fraction = f"fraction{precision}"
    assert drawn(fraction, 0, 0, 1) > 0
    assert drawn(fraction, 2**32 - 1, 2**32 - 1, 1) < 1
    assert drawn(fraction, 0, 3 << 11, 1) == 3 * 2.0**-53
    # The logarithm decides the normal distribution's tails, beyond what can be sampled.
    for u in np.geomspace(2.0**-54, 1 - 2.0**-24, 200).astype(np.float32).astype(float):
        tolerance = 3e-7 if precision else 1e-15
        np.testing.assert_allclose(drawn(f"log{precision}", u, size=1), np.log(u), rtol=tolerance)


@pytest.mark.parametrize("name", ["uniform", "lot", "normal"])
def test_numpy_draws_the_same_numbers(drawn, name):
    expected = getattr(numpy_noise, name)(DRAW, np.arange(10000))
    tolerance = 1e-14 if name == "normal" else 0
    np.testing.assert_allclose(drawn(name, size=10000), expected, rtol=0, atol=tolerance)


def test_float32_draws_the_same_numbers_rounded(drawn):
    np.testing.assert_allclose(drawn("uniform32"), drawn("uniform"), rtol=2e-7)
    np.testing.assert_allclose(drawn("normal32"), drawn("normal"), atol=3e-4)


@pytest.mark.parametrize(
    "lacking", ["", "-mno-avx512f", "-mno-avx2", pytest.param("zig", marks=pytest.mark.slow)]
)
def test_rows_of_lots_are_the_same_with_any_vectors(lacking, tmp_path):
    command = [*compiler.require_compiler()[0]]
    if lacking == "zig":
        command = [*(compiler.zig() or pytest.skip("needs ziglang")), "-std=c++17", "-O2", "-w"]
    elif lacking:
        if platform.machine() != "x86_64":
            pytest.skip("needs an x86 processor")
        command.append(lacking)
    (tmp_path / "rows.cpp").write_text(source(["lot_in_rows"]))
    compiler.compile_library(command, tmp_path / "rows.cpp", tmp_path / "rows.so")
    values = caller(ctypes.CDLL(str(tmp_path / "rows.so")))("lot_in_rows", size=1000)
    np.testing.assert_array_equal(values, numpy_noise.lot(DRAW, np.arange(1000)))


@pytest.mark.parametrize("mean", POISSON)
def test_poisson_counts(drawn, mean):
    counts = drawn("poisson", mean)
    assert_follows(counts, stats.poisson(mean))
    np.testing.assert_array_equal(drawn("poisson_in_rows", mean), counts)
    in_numpy = numpy_noise.poisson(DRAW, np.arange(2000), np.full(2000, mean))
    np.testing.assert_array_equal(in_numpy, counts[:2000])


@pytest.mark.parametrize(("n", "p"), BINOMIAL)
def test_binomial_counts(drawn, n, p):
    counts = drawn("binomial", n, p)
    assert counts.min() >= 0
    assert counts.max() <= n
    assert_follows(counts, stats.binom(n, p))
    np.testing.assert_array_equal(drawn("binomial_in_rows", n, p), counts)
    in_numpy = numpy_noise.binomial(DRAW, np.arange(2000), np.full(2000, n), np.full(2000, p))
    np.testing.assert_array_equal(in_numpy, counts[:2000])


@pytest.mark.parametrize(
    ("name", "arguments", "count"),
    [
        *(("poisson", [mean], 0) for mean in (0, -1, 1e-300)),
        *(("poisson", [mean], 9e18) for mean in (np.nan, np.inf)),
        *(("binomial", [n, p], 0) for n, p in ((0, 0.5), (0, 1), (50, 0), (50, -0.1), (-3, 0.2))),
        *(("binomial", [50, p], 50) for p in (1, 1.5)),
    ],
)
def test_counts_that_are_certain(drawn, name, arguments, count):
    assert set(drawn(name, *arguments, size=100)) == {count}
    assert set(drawn(f"{name}_in_rows", *arguments, size=100)) == {count}
    each = (np.full(100, argument) for argument in arguments)
    assert set(getattr(numpy_noise, name)(DRAW, np.arange(100), *each)) == {count}


def noisy(backend, dtype):
    """Every kind of draw in neurons and synapses, over two trials."""
    neuron = sp.Neuron(
        "dv/dt = -v / (5*ms) + xi / sqrt(ms) : 1\nu : 1\nk : 1\nb : 1\ngot : 1",
        "rand() < 0.2",
        "u = rand()",
    )
    counts = "k = poisson(3 * i)\nb = binomial(40 + poisson(2), i / 70.0)"
    cells = sp.Population("cells", 70, neuron=neuron, run_regularly=counts)
    synapses = sp.Projection(
        "cells", "cells", on_pre="got_post += int(rand() < 0.5) + poisson(1)", connect="j == i"
    )
    model = sp.Circuit(
        cells, synapses, stimulus=2 * ms, dt=0.1 * ms, seed=3, backend=backend, dtype=dtype
    )
    names = [f"cells.{name}" for name in ("v", "u", "k", "b", "got")]
    recording = model.record([sp.Trial()] * 2, names)
    return np.array([recording[name] for name in names], float)


@pytest.mark.parametrize(
    ("backend", "dtype"),
    [
        on("fast", "float32"),
        *(on(backend, "float64") for backend in ("numpy", "cython", "cpp_standalone")),
    ],
)
def test_back_ends_have_the_same_noise(backend, dtype):
    expected, tolerance = noisy("fast", "float64"), 1e-4 if dtype == "float32" else 1e-12
    assert all(len(np.unique(values)) > 5 for values in expected)
    np.testing.assert_allclose(noisy(backend, dtype), expected, rtol=0, atol=tolerance)


@pytest.mark.slow
@pytest.mark.fast
def test_float32_has_the_rare_events_that_float64_has():
    """In float32, 1 - p would be 1 - 6e-8, and three in ten of the events would be lost."""
    events = {"below": "rand() < p", "above": "1 - u < p", "odds": "rand() < 1 - 1 / (1 + p)"}
    events["constant"] = "u > 1 - 8.5e-8"
    code = "u = rand()\n" + "\n".join(f"{name} += int({test})" for name, test in events.items())
    neuron = sp.Neuron("\n".join(f"{name} : 1" for name in [*events, "p"]), initial={"p": 8.5e-8})
    counts = []
    for dtype in ("float32", "float64"):
        cells = sp.Population("cells", 20000, neuron=neuron, run_regularly=code)
        model = sp.Circuit(cells, dt=0.1 * ms, seed=1, dtype=dtype)
        simulator = sp.Simulator(model, spikes=False)
        simulator.run(1000 * ms)
        counts.append([simulator[f"cells.{name}"].sum() for name in events])
    assert counts[0] == counts[1]
    assert all(5 < count < 33 for count in counts[0]), "17 are expected"


@pytest.mark.fast
def test_trials_uses_and_populations_do_not_share_noise():
    code = "u = rand()\nw = rand()"
    groups = [
        sp.Population(n, 2, neuron=sp.Neuron("u : 1\nw : 1"), run_regularly=code) for n in "ab"
    ]
    model = sp.Circuit(*groups, dt=0.1 * ms, stimulus=20 * ms, dtype="float64")
    names = ["a.u", "a.w", "b.u", "b.w"]
    recording = model.record([sp.Trial()] * 500, names, spikes=False)
    values = np.ravel([recording[name] for name in names])
    assert len(np.unique(values)) == len(values) == 800000


def test_steps_beyond_32_bits_have_noise_of_their_own():
    draws = [DRAW._replace(number=5 + step) for step in (0, 2**31, 2**32, 2**48)]
    assert len({numpy_noise.uniform(draw, np.arange(1))[0] for draw in draws}) == 4
