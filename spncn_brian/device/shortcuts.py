"""Quick forms of two of Brian2's methods, which together take longer than a short run.

One looks up a preference three times, and the other formats quantities for a log.
"""

from typing import Any
from weakref import WeakKeyDictionary

from brian2 import Clock, Network, Quantity, prefs
from brian2.core.network import _get_all_objects

#: Beyond this many steps, Brian2 has a warning to give.
_MANY_STEPS = 2**40
_orders: WeakKeyDictionary[Network, tuple[Any, list[int]]] = WeakKeyDictionary()


def sorted_objects(network: Network) -> list[Any]:
    """Return ``network.sorted_objects``, which is sorted again only if its order may differ."""
    objects = {id(obj): obj for obj in _get_all_objects(network.objects)}
    slots = network._schedule or prefs.prefs["core.network.default_schedule"]
    places = list(slots), {key: (obj.when, obj.order, obj.name) for key, obj in objects.items()}
    if network not in _orders or _orders[network][0] != places:
        _orders[network] = places, [id(obj) for obj in network.sorted_objects]
    return [objects[key] for key in _orders[network][1]]


def set_interval(clock: Any, start: Quantity, end: Quantity) -> None:
    """Do what ``clock.set_interval`` does."""
    dt = clock.dt_ if type(clock) is Clock else None
    if dt is None or clock._old_dt not in (None, dt) or float(end) > _MANY_STEPS * dt:
        clock.set_interval(start, end)
        return
    step, clock._i_end = clock._calc_timestep(float(start)), clock._calc_timestep(float(end))
    clock.variables["timestep"].set_value(step)
    clock.variables["t"].set_value(step * dt)
