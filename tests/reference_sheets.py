"""Sheets, pools, delays and competition in plain NumPy, for the circuits of reference_parts.py.

It imports nothing from the package. Each place of a sheet is a dense link of that file.
"""

from types import SimpleNamespace

import numpy as np
from reference import Neurons
from reference_parts import DECAY, Batched


class Competing(Neurons):
    def __init__(self, size, constants, winners, places=1):
        super().__init__(size, constants)
        self.winners, self.places = winners, places

    def choose(self, fired):
        margins = np.where(fired, self.v - self.v_thr, -np.inf).reshape(self.places, -1)
        ranks = np.argsort(np.argsort(-margins, axis=1, kind="stable"), axis=1)
        self.turned_away = (
            getattr(self, "turned_away", 0) + (fired & (ranks.ravel() >= self.winners)).sum()
        )
        return fired & (ranks.ravel() < self.winners)


def patches(values, shape, size, stride, pool):
    """The values of each place's patch, after pooling."""
    picture = values.reshape(shape)
    pooled = np.array(
        [
            [picture[r : r + pool, c : c + pool].sum(axis=(0, 1)) for c in range(0, shape[1], pool)]
            for r in range(0, shape[0], pool)
        ]
    )
    size = size or pooled.shape[:2]
    return [
        pooled[r : r + size[0], c : c + size[1]].ravel()
        for r in range(0, pooled.shape[0] - size[0] + 1, stride)
        for c in range(0, pooled.shape[1] - size[1] + 1, stride)
    ]


class Sheet:
    """A link for each place, all of one kind. Shared ones are `Batched`, and learn as one."""

    def __init__(
        self,
        kind,
        upper,
        lower,
        W,
        E,
        shape,
        size=None,
        stride=1,
        pool=1,
        shared=False,
        lags=(0,),
        **settings,
    ):
        self.upper, self.lower, self.shared, self.lags = upper, lower, shared, lags
        self.cut = lambda values: patches(values, shape, size, stride, pool)
        self.top_down = settings.get("top_down", 0)
        # What each patch has of each neuron below.
        self.covers = np.array([self.cut(one) for one in np.eye(np.prod(shape))])
        count = self.covers.shape[1]
        blocks = (
            [(W, E)] * count
            if shared
            else zip(np.hsplit(W, count), np.vsplit(E, count), strict=True)
        )
        self.places = [kind("upper", "lower", *block, **settings) for block in blocks]

    @property
    def W(self):
        return np.hstack([one.W for one in self.places[: 1 if self.shared else None]])

    @property
    def E(self):
        return np.vstack([one.E for one in self.places[: 1 if self.shared else None]])

    @property
    def err(self):
        return np.einsum("npd,pd->n", self.covers, [one.err for one in self.places])

    def rest(self):
        self.past, self.late_z = [], 0
        for one in self.places:
            one.rest()

    def message(self):
        return np.concatenate(
            [one.message().reshape(len(self.lags), -1).sum(axis=0) for one in self.places]
        )

    def step(self, net, shown):
        self.past.insert(0, net.s[self.upper].reshape(len(self.places), -1))
        late = np.hstack(
            [self.past[n] if n < len(self.past) else 0 * self.past[0] for n in self.lags]
        )
        self.late_z = self.late_z * DECAY + late
        below = zip(self.cut(net.s[self.lower]), self.cut(net.z[self.lower]), strict=True)
        for one, s, z, (lower_s, lower_z) in zip(
            self.places, late, self.late_z, below, strict=True
        ):
            here = SimpleNamespace(
                s={"upper": s, "lower": 1.0 * (lower_s > 0)}, z={"upper": z, "lower": lower_z}
            )
            one.step(here, shown)

    def after_spikes(self, net):
        pass

    def close(self):
        if self.shared:
            assert all(isinstance(one, Batched) for one in self.places)
            dW, dE = (sum(getattr(one, name) for one in self.places) for name in ("dW", "dE"))
            for one in self.places:
                one.dW, one.dE = dW.copy(), dE.copy()
                one.apply()
        else:
            for one in self.places:
                one.close()
