"""The paper's spiking baselines: feedforward networks that are taught through random feedback.

python models/baselines.py [DATA [SIZE]]: a data set or a file, and a cap on neurons and samples.
"""

import sys

import numpy as np
from brian2 import Hz, ms

import spncn_brian as sp

size = int(sys.argv[2]) if len(sys.argv) > 2 else None
data = sp.data.load(sys.argv[1] if len(sys.argv) > 1 else "mnist").capped(train=size, test=size)
x, y = data.x_train, np.searchsorted(data.classes, data.y_train)

for method, hidden_alpha in {"bfa": 3e-8, "drtp": 1e-8}.items():
    model = sp.experiments.FeedforwardSNN(
        inputs=x[0].size,
        hidden=[size or 1000],
        classes=len(data.classes),
        method=method,  # The hidden layer is taught by the output's error, or by the label alone.
        hidden_alpha=hidden_alpha,
        output_alpha=1e-5,
        label_rate=100 * Hz,
        max_rate=127.5 * Hz,
        input_range=(x.min(), x.max()),
        dt=0.5 * ms,
        stimulus=100 * ms,
        tau_trace=100 * ms,
        rate_limit=500 * Hz,
    )
    model.calibrate(x[:50], 50 * Hz)
    model.learn(x, y)
    control = model.control({"input": x, "label": y})
    for name, network in {"learning": model, "hidden learning off": control}.items():
        error = np.mean(data.classes[network.predict(data.x_test)] != data.y_test)
        print(f"df-{method}, {name}: test error {error:.2%}")
