"""A Brian2 device that runs any script on generated C++.

Importing this package registers the device::

    import spncn_brian.device
    set_device("spncn")
"""

from brian2.devices.device import all_devices

from spncn_brian.device.device import SpncnDevice

__all__ = ["SpncnDevice"]

all_devices["spncn"] = SpncnDevice()
