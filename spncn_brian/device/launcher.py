"""Runs a script on the device, whichever device the script names, as ``spncn brian`` does."""

import os
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path

from spncn_brian.device.stand_in import StandIn, brians_devices


def take_over() -> None:
    """Make the device Brian2's only one in this process."""
    device = brians_devices.all_devices["spncn"] = StandIn()
    brians_devices._do_set_device = device.take_place_of
    device.take_place_of("spncn")


def run_script(script: Path, arguments: Sequence[str]) -> None:
    """Run a script as ``python`` would, on the device, and its workers too."""
    paths = [str(Path(__file__).parent / "workers"), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    take_over()
    sys.argv = [str(script), *arguments]
    sys.path.insert(0, str(script.resolve().parent))
    runpy.run_path(str(script), run_name="__main__")
