"""Figures that an earlier version published still hold, as today's code fires the same spikes.

For each such run, published.json has a small version in float64, with the metrics that the release
named there gave for it. Never make an entry anew: publish the run again, and drop its entry.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spncn_brian as sp
from spncn_brian.experiments.checkpoints import Checkpoints
from spncn_brian.experiments.config import changed, completed, read_config
from spncn_brian.experiments.result import flattened
from spncn_brian.experiments.runner import prepared

STORED = json.loads(Path(__file__).with_name("published.json").read_text())
RESULTS = Path(__file__).parents[2] / "figures" / "results.csv"


def test_each_result_is_of_this_version_or_has_an_entry():
    results = pd.read_csv(RESULTS, keep_default_na=False)
    older = results[results["version"] != sp.__version__]
    names = (older["preset"] + " " + older["variant"]).str.strip()
    # That ablation has another readout of the same spikes.
    assert set(names.replace("mnist plain counts", "mnist small")) == set(STORED)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spncn_brian.SpncnWarning")
@pytest.mark.parametrize("name", STORED)
def test_a_small_version_gives_the_metrics_that_its_release_gave(name, real_data):
    run = STORED[name]
    config = completed(changed(read_config(run["preset"]), run["changes"]))
    metrics = dict(flattened(prepared(config).run(Checkpoints()).metrics))
    for key, value in run["metrics"].items():
        np.testing.assert_allclose(metrics[key], value, rtol=1e-6, atol=1e-9, err_msg=key)
