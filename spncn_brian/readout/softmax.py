"""Logistic regression on many dense features.

It has scikit-learn's objective. But that library's solver takes hundreds of passes over features
that vary together, as those of a sheet do, and keeps a second copy of them.
"""

from functools import partial

import numpy as np
from scipy import sparse

from spncn_brian.errors import note
from spncn_brian.machine import on_all_cores, one_blas_thread, require_memory

#: A fit ends when it has converged, which takes far fewer steps than this.
MOST_STEPS = 10_000
#: The rows of one task. Tasks are summed in order, so the fit does not depend on the cores.
_TASK_ROWS = 4096
#: The rows of one product. BLAS repacks the weights for each, so fewer would be much slower.
_BLOCK_ROWS = 256
#: The preconditioner has so many principal components, from about so many samples.
_COMPONENTS, _SUBSAMPLE = 200, 3000


def _loss(
    features: np.ndarray, targets: np.ndarray, weights: np.ndarray, intercept: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the summed log loss, and its gradients by the weights and by the intercepts."""
    parts = {}
    transposed = np.ascontiguousarray(weights.T, features.dtype)

    def work(first: int) -> None:
        loss, d_weights, d_intercept = 0.0, np.zeros(weights.shape, features.dtype), 0 * intercept
        for start in range(first, min(first + _TASK_ROWS, len(features)), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            logs = features[rows] @ transposed + intercept
            logs -= logs.max(axis=1, keepdims=True)
            logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
            true, residuals = (np.arange(len(logs)), targets[rows]), np.exp(logs)
            residuals[true] -= 1
            loss -= logs[true].sum()
            d_weights += residuals.T.astype(features.dtype) @ features[rows]
            d_intercept += residuals.sum(axis=0)
        parts[first] = loss, d_weights.astype(float), d_intercept

    on_all_cores([partial(work, first) for first in range(0, len(features), _TASK_ROWS)])
    in_order = zip(*(parts[first] for first in sorted(parts)), strict=True)
    loss, d_weights, d_intercept = (np.sum(terms, axis=0) for terms in in_order)
    return loss, d_weights, d_intercept


def fit_softmax(
    features: np.ndarray | sparse.csr_matrix, targets: np.ndarray, C: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit (classes, features) weights and the intercepts, for classes numbered from 0."""
    # These take a second to import, which a model with no readout need not wait for.
    from scipy import optimize
    from sklearn.utils.extmath import randomized_svd

    if not isinstance(features, np.ndarray):
        # A neuron that never fires keeps a weight of zero. One column stays, for the intercepts.
        used = np.flatnonzero(features.getnnz(axis=0)) if features.nnz else [0]
        require_memory(4 * features.shape[0] * len(used), "A dense readout", "set dense=false")
        found, intercept = fit_softmax(features[:, used].toarray(), targets, C)
        weights = np.zeros((len(found), features.shape[1]))
        weights[:, used] = found
        return weights, intercept
    # Whole numbers, such as pixels, would round the weights that they are multiplied by.
    features = features.astype(np.result_type(features.dtype, np.float32), copy=False)
    count, classes = len(features), targets.max() + 1
    if classes == 2:
        # scikit-learn penalises the difference of the two rows, which is twice either of them.
        C /= 2
    subsample = features[:: max(1, count // _SUBSAMPLE)]
    centre = subsample.mean(axis=0, dtype=float)
    with one_blas_thread():
        rank = min(_COMPONENTS, *subsample.shape)
        _, spreads, axes = randomized_svd(
            subsample - centre.astype(subsample.dtype), rank, n_iter=2, random_state=0
        )
        # The search runs in coordinates in which the main directions are no steeper than the rest.
        spreads = np.hypot(spreads / np.sqrt(len(subsample)), (C * count) ** -0.5)
        axes = axes.astype(float)
        shrink = spreads[-1] / spreads - 1

        def preconditioned(matrix: np.ndarray) -> np.ndarray:
            return (matrix + (matrix @ axes.T * shrink) @ axes) / spreads[-1]

        def unpacked(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weights = preconditioned(point[classes:].reshape(classes, -1))
            return weights, point[:classes] - weights @ centre

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            weights, intercept = unpacked(point)
            loss, d_weights, d_intercept = _loss(features, targets, weights, intercept)
            d_weights = preconditioned(d_weights - np.outer(d_intercept, centre) + weights / C)
            loss += np.sum(weights**2) / (2 * C)
            return loss / count, np.append(d_intercept, d_weights) / count

        start = np.zeros(classes * (1 + len(centre)))
        limits = {"maxiter": MOST_STEPS, "ftol": 1e-5, "gtol": 1e-5}
        found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=limits)
        if found.status == 1:
            note(f"The readout did not converge in {found.nit:,} steps; give it a smaller C.")
        return unpacked(found.x)
