"""Lays out each relay's routes as ``sheets.h`` reads them."""

import numpy as np

from spncn_brian.plan.plan import Plan


def relay_tables(plan: Plan) -> dict[str, np.ndarray]:
    """Return each relay's routes, sorted by origin and by target, and its lags."""
    tables = {}
    for name, relay in plan.relays.items():
        (sources, targets, lines), lags = relay.routes.pairs, relay.routes.lags
        size = plan.group(relay.source).size
        origins = lines.astype(np.int64) * size + sources
        tables[f"{name}:starts"] = np.r_[
            0, np.bincount(origins, minlength=len(lags) * size).cumsum()
        ]
        tables[f"{name}:targets"] = targets[np.argsort(origins, kind="stable")]
        tables[f"{name}:origin_starts"] = np.searchsorted(
            targets, np.arange(relay.routes.targets + 1)
        )
        tables[f"{name}:origins"] = sources
        tables[f"{name}:lags"] = np.array([len(lags), relay.longest_lag, *lags])
    return {name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()}
