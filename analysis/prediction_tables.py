"""The manual's tables of the experiments in time and on prediction."""

from results import both_sides, cell, errors, values


def forecast():
    names = {
        "the forecast": "forecast_pse",
        "random layer": "frozen_forecast_pse",
        "least squares": "linear_pse",
        "the delta rule": "delta_pse",
        "the previous frame": "baseline_pse",
        "the mean frame": "mean_frame_pse",
    }
    rows = [[name, cell("balls-forecast", "", metric)] for name, metric in names.items()]
    return ["", "mean pSE"], rows


#: The predictors of the local-global paradigm, and the prefixes of their metrics.
PREDICTORS = {
    "long memory": "",
    "learning off": "frozen_",
    "random layer": "random_layer.",
    "short memory": "short_memory.",
    "least squares": "least_squares.",
}


def local_global():
    metrics = {
        "global index": "global_index",
        "local effect": "local_effect",
        "global effect": "global_effect",
        "omission: A": "omission.AAAAB.A",
        "omission: B": "omission.AAAAB.B",
    }
    rows = [
        [name, *(cell("local-global", "", prefix + metric) for metric in metrics.values())]
        for name, prefix in PREDICTORS.items()
    ]
    return ["", *metrics], rows


def oddball():
    rows = [
        [name, *both_sides("oddball", f"{name}_index")]
        for name in ("deviance", "omission", "regularity", "timing", "repetition")
    ]
    return ["index", "learned", "learning off"], rows


def end_stopping():
    metrics = {
        "with feedback": "end_stopped",
        "without feedback": "end_stopped_without_feedback",
        "neurons that respond to a bar": "responsive",
    }
    rows = [
        [
            name,
            *(
                ", ".join(f"{n:.0f}" for n in values("end-stopping", "", side + metric))
                for side in ("", "frozen_")
            ),
        ]
        for name, metric in metrics.items()
    ]
    return ["end-stopped neurons, by seed", "learned", "learning off"], rows


def filling_in():
    names = {
        "with feedback": "hole_mse",
        "without feedback": "no_feedback_mse",
        "learning off, with feedback": "frozen_hole_mse",
        "least squares": "linear_mse",
        "the mean digit": "mean_mse",
    }
    readouts = ("feedback", "no_feedback", "frozen_feedback", "raw", None)
    rows = [
        [
            name,
            cell("filling-in", "", metric, digits=3),
            *(
                cell("filling-in", "", f"{readout}_error.{kind}", 100, 1) if readout else ""
                for kind in ("whole", "occluded", "noisy")
            ),
        ]
        for (name, metric), readout in zip(names.items(), readouts, strict=True)
    ]
    header = ["squared error in the hole", "whole digits, % wrong", "occluded", "noisy"]
    return ["", *header], rows


def mismatch():
    conditions = ("baseline", "matched", "mismatch", "playback")
    sides = {
        "before learning": "frozen_",
        "after coupled training": "",
        "after uncoupled training": "uncoupled_",
        **{f"{name.upper()} silenced": f"without_{name}_" for name in ("pv", "som", "vip")},
    }
    rows = [
        [
            name,
            cell("mismatch", "", f"{side}selective", 100, 0),
            *(
                cell("mismatch", "", f"{side}pc_hz.{condition}", digits=0)
                for condition in conditions
            ),
        ]
        for name, side in sides.items()
    ]
    header = ["selective cells, %", *(f"{condition}, Hz" for condition in conditions)]
    return ["", *header], rows


def events():
    row = [*errors("n-mnist", ""), cell("n-mnist", "", "raw_test_error", 100)]
    return ["error, %", "learning off, %", "a readout of event counts, %"], [row]


def spoken_digits():
    sides = {
        "the layer's spikes": "",
        "learning off": "frozen_",
        "the cochleagram": "raw_",
        "the layer's input": "input_",
    }
    rows = [
        [
            name,
            *(
                cell("spoken-digits", "", f"{at}{side}test_error", 100, 1)
                for at in ("", "unheard.")
            ),
        ]
        for name, side in sides.items()
    ]
    return ["test error, %", "official split", "unheard speakers"], rows


TABLES = (
    forecast,
    local_global,
    oddball,
    end_stopping,
    filling_in,
    mismatch,
    events,
    spoken_digits,
)
