"""VARMA calculations in plain NumPy loops, and random parameters of any form."""

import numpy as np


def random_params(model, seed):
    """Stationary and invertible, since each polynomial's rows sum to less than one."""
    rng, table, k = np.random.default_rng(seed), model._parameters, model.n_series
    reach = 0.9 / (k * max(*model.order, 1))
    free = {
        label: rng.choice([-1, 1]) * rng.uniform(0.5, 1) * reach for label in model._coefficients
    }
    root = np.tril(rng.normal(size=(k, k)), -1) + np.eye(k)
    return table.assign(model.params, free | {"cov": root @ root.T})


def solved(model, params):
    """The matrices of the equation solved for y[t]: [lag, k, k] twice, and the effects."""
    k = model.n_series
    inverse = np.linalg.inv(params.get("contemporaneous", np.eye(k)))
    lags = [np.asarray(params.get(name, np.zeros((0, k, k)))) for name in ("ar", "ma")]
    lags = [x[:, None, None] * np.eye(k) if x.ndim == 1 else x for x in lags]
    effects = np.column_stack(
        [np.zeros((k, 0)), *(params[x] for x in ("intercept", "beta") if x in params)]
    )
    return inverse @ lags[0], inverse @ lags[1], inverse @ effects


def conditional_residuals(model, params, y, given=0):
    """With the series at their mean before the sample, and no shocks."""
    ar, ma, effects = solved(model, params)
    centred = y - np.linalg.solve(np.eye(y.shape[1]) - ar.sum(axis=0), effects.sum(axis=1))
    errors = centred.copy()
    errors[:given] = 0
    for t in range(given, len(y)):
        errors[t] -= sum(a @ centred[t - j] for j, a in enumerate(ar[:t], 1))
        errors[t] -= sum(m @ errors[t - j] for j, m in enumerate(ma[:t], 1))
    return errors


def simulate(model, params, periods, seed, x=None, burn=200):
    ar, ma, effects = solved(model, params)
    k, total = model.n_series, periods + burn
    u = np.random.default_rng(seed).normal(size=(total, k)) @ np.linalg.cholesky(params["cov"]).T
    known = [np.ones((total, int("intercept" in params)))]
    known += [] if x is None else [np.pad(x, ((burn, 0), (0, 0)), mode="edge")]
    y = np.hstack(known) @ effects.T + u
    for t in range(total):
        y[t] += sum(a @ y[t - j] for j, a in enumerate(ar[:t], 1))
        y[t] += sum(m @ u[t - j] for j, m in enumerate(ma[:t], 1))
    return y[burn:]
