"""The neurons that ship with the package."""

from typing import Any, ClassVar, Self

from brian2 import Quantity, cm, ms, msiemens, mV, nS, pA, pF, uA, uF

from spncn_brian.errors import InputError
from spncn_brian.language.values import QuantityLike, Settings, from_table, is_unset, plain
from spncn_brian.parts.neurons import Neuron

#: The arguments of a shipped neuron that are not parameters of its equations.
_TIMING = ("refractory", "spike_width")


class _Shipped(Neuron):
    """A neuron whose strings are class attributes and whose arguments are its parameters."""

    MODEL: ClassVar[Settings]

    def _build(self, arguments: dict[str, Any]) -> None:
        parameters = {name: value for name, value in arguments.items() if name != "self"}
        timing = {name: parameters.pop(name) for name in _TIMING if name in parameters}
        model = dict(self.MODEL) | timing
        if is_unset(model["refractory"]):
            model["equations"] = model["equations"].replace(" (unless refractory)", "")
        Neuron.__init__(self, parameters=parameters, **model)
        for name, value in self.parameters.items():
            if name.startswith("tau") and isinstance(value, Quantity) and value.min() < 0 * ms:
                raise InputError(f"{name} is {plain(value.min())}; give a time above 0.")

    def with_parameter(self, name: str, value: Quantity | float) -> Self:
        """Return a copy of the neuron with another value for one parameter."""
        return self._with(**{name: value})

    def _settings(self) -> dict[str, object]:
        """Return the neuron's kind, and the arguments that make it again."""
        settings = {"kind": type(self).__name__, **self.parameters}
        if "refractory" not in self.MODEL:
            # A file has false for none, and leaving it out would bring back the default.
            settings["refractory"] = False if self.refractory is None else self.refractory
            settings["spike_width"] = self.spike_width
        return settings


class LIF(_Shipped):
    """The paper's leaky integrate-and-fire neuron, with ``v`` in its range of 0 to 1.

    Parameters
    ----------
    tau_m : Quantity
        Membrane time constant. The paper has 20 ms.
    R : float
        Membrane resistance, the paper's R_m.
    gamma_m : float
        Strength of the leak.
    v_thr : float
        Threshold. Homeostasis moves it by default.
    refractory : Quantity
        The shortest time between two spikes, during which ``v`` stays at rest; or None.
    spike_width : Quantity, optional
        How long a link sees each spike; by default one step. `Neuron` has the details.
    """

    MODEL: ClassVar[Settings] = {
        "equations": "dv/dt = (-gamma_m * v + R * j) / tau_m : 1 (unless refractory)",
        "threshold": "v >= v_thr",
        "reset": "v = 0",
    }

    def __init__(
        self,
        *,
        tau_m: QuantityLike = 10 * ms,
        R: QuantityLike = 0.3,
        gamma_m: QuantityLike = 1.0,
        v_thr: QuantityLike = 0.4,
        refractory: QuantityLike = 1 * ms,
        spike_width: Quantity | str | None = None,
    ) -> None:
        self._build(locals())


class AdaptiveLIF(_Shipped):
    """An LIF neuron with spike-frequency adaptation and a relative refractory period.

    Each spike adds to a slow adaptation current ``w``, and lifts the threshold by ``theta``,
    which wears off within a few milliseconds (Gerstner et al. 2014, Neuronal Dynamics, ch. 5-6).

    Parameters
    ----------
    tau_m, R, v_thr, refractory, spike_width
        As for `LIF`.
    w_jump, tau_w
        What a spike adds to the adaptation current, and its time constant.
    theta_jump, tau_theta
        How far a spike lifts the threshold, and the time constant of its return.
    """

    MODEL: ClassVar[Settings] = {
        "equations": """
            dv/dt = (-v + R * j - w) / tau_m : 1 (unless refractory)
            dw/dt = -w / tau_w : 1
            dtheta/dt = -theta / tau_theta : 1
        """,
        "threshold": "v >= v_thr + theta",
        "reset": "v = 0; w += w_jump; theta = theta_jump",
    }

    def __init__(
        self,
        *,
        tau_m: QuantityLike = 10 * ms,
        R: QuantityLike = 0.3,
        v_thr: QuantityLike = 0.4,
        w_jump: QuantityLike = 0.02,
        tau_w: QuantityLike = 100 * ms,
        theta_jump: QuantityLike = 0.4,
        tau_theta: QuantityLike = 4 * ms,
        refractory: QuantityLike = 1 * ms,
        spike_width: Quantity | str | None = None,
    ) -> None:
        self._build(locals())


class AdEx(_Shipped):
    """The adaptive exponential neuron of Brette and Gerstner (2005), with their values.

    It fires at ``V_T + 5 * Delta_T``, from where ``v`` would diverge within ``C / g_L / 150``.

    Parameters
    ----------
    C, g_L, E_L
        Capacitance, leak conductance and resting potential.
    V_T, Delta_T
        The potential at which a spike takes off, and how gradually it does.
    a, b, tau_w
        The adaptation current's coupling to ``v``, its jump at a spike, and its time constant.
    V_r : Quantity
        The potential after a spike.
    I : Quantity
        An injected current.
    I_0 : Quantity
        The further current at ``j = 1``.
    refractory, spike_width
        As for `LIF`. There is no refractory period by default.
    """

    MODEL: ClassVar[Settings] = {
        "equations": """
            dv/dt = (g_L * (E_L - v) + I_spike - w + I + I_0 * j) / C : volt (unless refractory)
            dw/dt = (a * (v - E_L) - w) / tau_w : amp
            I_spike = g_L * Delta_T * exp((v - V_T) / Delta_T) : amp
        """,
        "threshold": "v > V_T + 5 * Delta_T",
        "reset": "v = V_r; w += b",
        "initial": {"v": "E_L"},
    }

    def __init__(
        self,
        *,
        C: QuantityLike = 281 * pF,
        g_L: QuantityLike = 30 * nS,
        E_L: QuantityLike = -70.6 * mV,
        V_T: QuantityLike = -50.4 * mV,
        Delta_T: QuantityLike = 2 * mV,
        a: QuantityLike = 4 * nS,
        b: QuantityLike = 80.5 * pA,
        tau_w: QuantityLike = 144 * ms,
        V_r: QuantityLike = -70.6 * mV,
        I: QuantityLike = 0 * pA,  # noqa: E741
        I_0: QuantityLike = 500 * pA,
        refractory: QuantityLike | None = None,
        spike_width: Quantity | str | None = None,
    ) -> None:
        self._build(locals())


class Izhikevich(_Shipped):
    """The neuron of Izhikevich (2003), regular spiking by default.

    Parameters
    ----------
    a, b, c, d
        The four constants of that paper. Fast spiking is ``a=0.1/ms, d=2*mV/ms``, and
        chattering is ``c=-50*mV, d=2*mV/ms``.
    I_0 : Quantity
        The input at ``j = 1``.
    """

    MODEL: ClassVar[Settings] = {
        "equations": """
            dv/dt = (0.04 * v**2 / mV + 5 * v + 140 * mV) / ms - u + I_0 * j : volt
            du/dt = a * (b * v - u) : volt/second
        """,
        "threshold": "v >= 30 * mV",
        "reset": "v = c; u += d",
        "refractory": None,
        "initial": {"v": -70 * mV, "u": "b * v"},
    }

    def __init__(
        self,
        *,
        a: QuantityLike = 0.02 / ms,
        b: QuantityLike = 0.2 / ms,
        c: QuantityLike = -65 * mV,
        d: QuantityLike = 8 * mV / ms,
        I_0: QuantityLike = 3 * mV / ms,
    ) -> None:
        self._build(locals())


class HodgkinHuxley(_Shipped):
    """The squid axon of Hodgkin and Huxley (1952), resting at -65 mV. Give it a short ``dt``.

    Parameters
    ----------
    g_Na, g_K, g_L
        Peak conductances for each area of membrane.
    E_Na, E_K, E_L
        Reversal potentials.
    C_m
        Membrane capacitance for each area.
    I_0
        The current density at ``j = 1``.
    """

    # Exponential Euler holds the rates over a step anyway. Saying so keeps SymPy from rewriting
    # them into forms that overflow in float32.
    MODEL: ClassVar[Settings] = {
        "equations": """
            dv/dt = (I_0 * j + I_Na + I_K + g_L * (E_L - v)) / C_m : volt
            I_Na = g_Na * m**3 * h * (E_Na - v) : amp/meter**2
            I_K = g_K * n**4 * (E_K - v) : amp/meter**2
            dm/dt = alpha_m * (1 - m) - beta_m * m : 1
            dh/dt = alpha_h * (1 - h) - beta_h * h : 1
            dn/dt = alpha_n * (1 - n) - beta_n * n : 1
            alpha_m = 1 / exprel(-(v + 40*mV) / (10*mV)) / ms : Hz (constant over dt)
            beta_m = 4 * exp(-(v + 65*mV) / (18*mV)) / ms : Hz (constant over dt)
            alpha_h = 0.07 * exp(-(v + 65*mV) / (20*mV)) / ms : Hz (constant over dt)
            beta_h = 1 / (1 + exp(-(v + 35*mV) / (10*mV))) / ms : Hz (constant over dt)
            alpha_n = 0.1 / exprel(-(v + 55*mV) / (10*mV)) / ms : Hz (constant over dt)
            beta_n = 0.125 * exp(-(v + 65*mV) / (80*mV)) / ms : Hz (constant over dt)
        """,
        "threshold": "v > -20 * mV",
        "refractory": "v > -20 * mV",
        "method": "exponential_euler",
        "initial": {"v": -65 * mV, "m": 0.0529, "h": 0.5961, "n": 0.3177},
    }

    def __init__(
        self,
        *,
        g_Na: QuantityLike = 120 * msiemens / cm**2,
        g_K: QuantityLike = 36 * msiemens / cm**2,
        g_L: QuantityLike = 0.3 * msiemens / cm**2,
        E_Na: QuantityLike = 50 * mV,
        E_K: QuantityLike = -77 * mV,
        E_L: QuantityLike = -54.387 * mV,
        C_m: QuantityLike = 1 * uF / cm**2,
        I_0: QuantityLike = 3 * uA / cm**2,
    ) -> None:
        self._build(locals())


def as_neuron(name: str, value: object) -> Neuron:
    """Return a neuron that is given as an object, as a shipped one's name, or as a table."""
    return from_table(
        name, value, Neuron, ["equations"], [LIF, AdaptiveLIF, AdEx, Izhikevich, HodgkinHuxley]
    )
