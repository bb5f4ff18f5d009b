"""The equations of the SpNCN, to be laid beside the paper (Ororbia, arXiv 1908.08655).

The error neuron of a unit lives in the same group as the unit, as the variables ``z``, ``mu`` and
``err``. (The paper's e is Euler's number in Brian2.) The neurons are in ``neurons.py``, the rule is
in ``rules.py``, and ``wiring.py`` puts all of them in order.
"""

# The input: a Poisson train for each feature, or recorded spikes.
POISSON = "rand() < rate * dt and step < stimulus_steps"
RECORDED = "given > 0"

# Equation 1: the trace. The author's other code sets it to 1 at a spike.
TRACE = "dz/dt = -z / tau_trace : 1"
TRACE_JUMP = {"add": "z += 1", "set": "z = 1"}

# Equations 3 and 4: the current. The top layer has no error of its own.
BOTTOM_UP = "E * err_pre"
MESSAGE = "bottom_up - top_down * err"
TOP_MESSAGE = "bottom_up"
CURRENT = "dj/dt = (-kappa_j * j + input_scale * drive) / tau_j : 1"

# Equation 2: the prediction W.s, and the error.
PREDICT = "mu_post += W"
ERROR = "z - mu"

# The appendix's sensory level: W.s drives prediction neurons, whose spikes are s_mu.
SPIKING_ERROR = "s - s_mu"
SPIKING_TRACE_ERROR = "z - s_mu"

# Ours: the prediction is filtered like the trace that it is compared with.
FILTERED_PREDICT = "mu_post += gain * W"
FILTERED_DECAY = "dmu/dt = -mu / tau_trace : 1"

# The appendix's future work: error neurons as two populations that are never negative.
SPLIT_ERROR = """
err_plus = clip({error}, 0, inf)
err_minus = clip(-({error}), 0, inf)
err = err_plus - err_minus
"""
SPLIT_BOTTOM_UP = "E * err_plus_pre - E * err_minus_pre"

# The rate code counts spikes while the stimulus is on; a reconstruction sums the prediction.
STIMULUS_ON = "int(step < stimulus_steps)"
COUNT = f"count += {STIMULUS_ON}"
SUM_PREDICTION = f"predicted += {{prediction}} * {STIMULUS_ON}"

# Ours: after each sample, a neuron that fired more than its layer gets harder to fire.
HOMEOSTASIS = "{name} = clip({name} + homeostasis_step * ({excess}), homeostasis_minimum, {top})"
EXCESS = "count - mean_count"
