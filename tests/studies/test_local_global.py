"""The local-global paradigm: its sounds, its indices for known predictors, and the circuit."""

import dataclasses

import numpy as np
import pytest
from brian2 import ms

import spncn_brian as sp
from spncn_brian.studies.shipped import local_global as study

SETTINGS = study.Settings(
    beat=140 * ms, tone=40 * ms, long_memory=1000 * ms, short_memory=200 * ms, rare=0.2
)


def indices_of(predict):
    """Return the indices of a predictor, which is given a block's common pattern and a sound."""
    sounds = {pattern: study.sound(SETTINGS, pattern) for pattern in study.PATTERNS}
    errors = {
        common: {name: np.abs(sound - predict(common, sound)) for name, sound in sounds.items()}
        for common in study.BLOCKS
    }
    return study.indices(SETTINGS, errors)


def test_a_trial_plays_five_tones_and_then_outlasts_the_longest_delay():
    trial = study.trial(SETTINGS, "AAAAB")
    played = trial.inputs.values.repeat(round(trial.inputs.every / ms), axis=0)
    expected = np.zeros((700, 16))
    for onset in (0, 140, 280, 420):
        expected[onset : onset + 40, :8] = 1
    expected[560:600, 8:] = 1
    np.testing.assert_array_equal(played, expected)
    assert trial.duration > 600 * ms + SETTINGS.long_memory


@pytest.mark.parametrize(("common", "rare"), [("AAAAB", "AAAAA"), ("AAAAA", "AAAAB")])
def test_a_block_has_its_share_of_rare_trials_all_along(common, rare):
    conditions = [trial.condition for trial in study.block(SETTINGS, common)]
    assert (conditions.count(common), conditions.count(rare)) == (800, 200)
    assert 75 < conditions[:500].count(rare) < 125


def test_an_echo_has_a_local_effect_and_a_swapped_index_but_no_global_effect():
    found = indices_of(lambda common, sound: np.roll(sound, 140, axis=0))
    assert (found["local_effect"], found["swapped_index"]) == (1, 1)
    assert (found["global_effect"], found["global_index"]) == (0, -1)
    assert found["omission"]["AAAAB"] == {"A": 1, "B": 0}


def test_the_mean_of_a_block_has_a_global_effect_and_no_local_one():
    def mean(common, sound):
        usual, rare = (study.sound(SETTINGS, name) for name in (common, study.BLOCKS[common]))
        expected = 0.8 * usual + 0.2 * rare
        expected[:40] = 0  # Nothing foretells the first tone.
        return expected

    found = indices_of(mean)
    for name in ("global_index", "swapped_index", "global_effect"):
        assert found[name] == pytest.approx(0.8 - 0.2)
    assert found["same_sound_index"] == pytest.approx({"AAAAA": 0.6, "AAAAB": 0.6})
    assert found["local_effect"] == pytest.approx(0)
    assert found["omission"]["AAAAB"] == pytest.approx({"A": 0.2, "B": 0.8})


@pytest.mark.parametrize(("memory", "sign"), [(1000 * ms, 1), (300 * ms, -1)])
def test_least_squares_expects_the_common_pattern_only_if_its_delays_span_it(memory, sign):
    settings = dataclasses.replace(SETTINGS, long_memory=memory)
    errors = {common: study.least_squares_errors(settings, common) for common in study.BLOCKS}
    assert sign * study.indices(settings, errors)["global_index"] > 0.1


def test_the_circuit_does_not_depend_on_the_beat():
    other = dataclasses.replace(SETTINGS, beat=190 * ms)
    one, two = (study.circuit(settings).links for settings in (SETTINGS, other))
    assert repr(one) == repr(two)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beat": "150.5 ms"}, "whole number of ms"),
        ({"beat": "30 ms"}, "overlap"),
        ({"short_memory": "50 ms"}, "short_memory .* longer than a tone"),
        ({"rare": 0.85}, "below 0.5"),
    ],
)
def test_settings_that_break_the_paradigm_are_refused(change, message, tmp_path):
    with pytest.raises(sp.InputError, match=message):
        sp.studies.run("local-global", change, out=tmp_path)


@pytest.mark.slow
def test_only_the_long_memory_learns_to_expect_the_common_pattern(tmp_path):
    metrics = sp.studies.run("local-global", {"test": 10}, out=tmp_path).metrics
    short = metrics["short_memory"]
    assert metrics["global_index"] > 0.3
    assert abs(metrics["frozen_global_index"]) < 0.1
    assert short["global_index"] < -0.3
    assert min(metrics["same_sound_index"].values()) > 0.3
    assert metrics["global_effect"] > 3 * metrics["local_effect"]
    assert short["local_effect"] > 3 * short["global_effect"]
    assert metrics["omission"]["AAAAB"]["B"] > 2 * metrics["omission"]["AAAAB"]["A"]
    assert short["omission"]["AAAAB"]["A"] > 2 * short["omission"]["AAAAB"]["B"]
    assert (tmp_path / "responses.png").exists()
