"""Puts the workers of joblib and multiprocessing on the device, when ``spncn brian`` has run.

Python imports this file at its start. A forked worker has the device already.
"""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

# This file hides any other of its name, which must run too.
_others = [folder for folder in sys.path if Path(folder) != Path(__file__).parent]
if (
    _hidden := importlib.machinery.PathFinder.find_spec("sitecustomize", _others)
) and _hidden.loader:
    _hidden.loader.exec_module(importlib.util.module_from_spec(_hidden))

if any(word in " ".join(sys.orig_argv) for word in ("spawn_main", "forkserver", "popen_loky")):
    from spncn_brian.device.launcher import take_over

    take_over()
