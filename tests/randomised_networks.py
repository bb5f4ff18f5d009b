"""Random sparse networks in plain Brian2."""

import brian2 as b2
import numpy as np
from brian2 import ms

CELL = """
dv/dt = (drive + g + received - v) / tau : 1 {held}
dg/dt = -g / (5*ms) : 1
dca/dt = -ca / (10*ms) : 1
depolarisation = v - 0.1 * i / N : 1
drive : 1 (constant)
received : 1
"""
#: A model, on_pre and on_post.
SYNAPSES = [
    ("", "g_post += 0.2", ""),
    ("w : 1", "v += 0.2 * w", ""),
    ("w : 1", {"up": "g += w", "down": "g -= 0.5 * w / N_incoming"}, ""),
    ("w : 1", "g += w * depolarisation_pre; ca_pre += 0.01 * j", "w *= 0.9"),
    ("w : 1", "g += w; w = clip(w + 0.1 * ca_post, 0, 1)", "w -= 0.02 * ca_pre"),
    ("w : 1\ndx/dt = (1 - x) / (20*ms) : 1 (event-driven)", "g += w * x; x *= 0.6", ""),
    (
        "w : 1\nda/dt = -a / (10*ms) : 1 (event-driven)\ndb/dt = -b / (15*ms) : 1 (event-driven)",
        "v_post += 0.1 * w; a += 0.1; w -= b",
        "b += 0.05; w += a",
    ),
    ("w : 1\nreceived_post = 0.2 * w * (v_pre - v_post) : 1 (summed)", "", ""),
    (
        "w : 1\ndx/dt = (0.1 * v_post - x) / (8*ms) : 1 (clock-driven)\n"
        "received_pre = 0.1 * w * x * (1 - depolarisation) : 1 (summed)",
        "x += 0.3",
        "",
    ),
    ("w : 1\nused : boolean\nseen : second", "g += w * int(used); used = not used; seen = t", ""),
]


def random_network(seed, scale=1):
    random = np.random.default_rng(seed)
    b2.seed(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def some_of(group):
        if isinstance(group, b2.SpikeGeneratorGroup):
            return group
        first = pick(0, 0, 3)
        part = b2.Subgroup(group, first, len(group) - pick(0, 2))
        return pick(group, part)

    groups = []
    for name in random.permutation(["cells", "others", "a", "z"])[: pick(1, 2)]:
        refractory = pick(False, 1 * ms, "(1 + 0.1 * i) * ms")
        group = b2.NeuronGroup(
            scale * int(random.integers(8, 20)),
            CELL.format(held="" if refractory is False else pick("", "(unless refractory)")),
            threshold="v > 1",
            reset="v = 0; ca += 1",
            refractory=refractory,
            method=pick("euler", "exact", "rk2"),
            namespace={"tau": pick(7, 12) * ms},
            name=str(name),
        )
        group.v, group.drive = "rand()", "1 + rand()"
        if pick(True, False):
            when, dt = (
                pick("start", "end", "before_thresholds", "after_synapses"),
                pick(None, 0.7 * ms),
            )
            some_of(group).run_regularly("v += 0.002 * (i + 1) / N", when=when, dt=dt)
        groups.append(group)
    times = random.choice(80, 12, replace=False) * 0.1 * ms
    clicks = b2.SpikeGeneratorGroup(6, np.arange(12) % 6, times, period=pick(0, 10) * ms)
    network, summed = b2.Network(*groups, clicks), set()
    for number in range(pick(2, 3)):
        model, on_pre, on_post = pick(*SYNAPSES)
        source, target = pick(*groups), pick(*groups)
        if "summed" in model:
            if (into := (source if "received_pre" in model else target).name) in summed:
                continue
            summed.add(into)
        elif "_pre" not in f"{on_pre}{on_post}":
            source = pick(source, source, clicks)
        synapses = b2.Synapses(
            some_of(source),
            some_of(target),
            model,
            on_pre=on_pre or None,
            on_post=on_post or None,
            method="euler",
            namespace={},
            name=f"{pick('b', 'synapses')}{number}",
        )
        count = 3 * len(target)
        pairs = random.integers(0, [len(synapses.source), len(synapses.target)], (count, 2))
        synapses.connect(i=pick(np.sort, np.array)(pairs[:, 0]), j=pairs[:, 1])
        if model:
            synapses.w = "rand()"
        for pathway in synapses._pathways:
            pathway.delay = pick(0 * ms, 0 * ms, 1.2 * ms, "2 * ms * rand()")
        network.add(synapses)
    network.schedule = pick(
        network.schedule, ["start", "synapses", "groups", "thresholds", "resets", "end"]
    )
    network.run(pick(0, 0, 10) * ms, namespace={})
    return network, groups
