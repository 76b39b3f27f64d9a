"""Each model's recursion as its paper prints it, in plain NumPy, for the kernels to be tested against."""

import numpy as np


def loglik(covariances, residuals):
    return sum(
        -0.5 * (len(e) * np.log(2 * np.pi) + np.linalg.slogdet(h)[1] + e @ np.linalg.solve(h, e))
        for h, e in zip(covariances, residuals, strict=False)
    )


def moment(rows):
    return rows.T @ rows / len(rows)


def correlation(matrix):
    roots = np.sqrt(np.diag(matrix))
    return matrix / np.outer(roots, roots)


def shrunk(matrix, weight):
    return (1 - weight) * matrix + weight * np.diag(np.diag(matrix))


def garch(e, omega, alpha, gamma, beta, window):
    h = [np.mean(e[:window] ** 2, axis=0)]
    for shock in e:
        h.append(omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * h[-1])
    return np.array(h)


def quadratic(rows, intercept, a, g, b, first):
    path = [first]
    for e in rows:
        u = np.minimum(e, 0)
        path.append(intercept + a.T @ np.outer(e, e) @ a + g.T @ np.outer(u, u) @ g + b.T @ path[-1] @ b)
    return np.array(path)


def ewma(model, fit, e, window):
    eye = np.eye(e.shape[1])
    return quadratic(e, 0, np.sqrt(1 - model.decay) * eye, 0 * eye, np.sqrt(model.decay) * eye, moment(e[:window]))


def bekk(model, fit, e, window):
    p, eye = fit.params, np.eye(e.shape[1])
    if model.structure == "scalar":
        a, g, b = (np.sqrt(p.get(key, 0)) * eye for key in "agb")
    else:
        a, g, b = (p.get(key, 0) * (eye if model.structure == "diagonal" else np.ones_like(eye)) for key in "AGB")
    s, n = (shrunk(moment(rows[:window]), fit.state["shrinkage"]) for rows in (e, np.minimum(e, 0)))
    intercept = s - a.T @ s @ a - g.T @ n @ g - b.T @ s @ b if model.targeting else p["C"] @ p["C"].T
    return quadratic(e, intercept, a, g, b, s)


def ccc(model, fit, z, window):
    return [moment(z[:window])] * (len(z) + 1)


def dcc(model, fit, z, window):
    a, g, b = (fit.params.get(key, 0) * np.ones((z.shape[1],) * 2) for key in "agb")
    target = moment(z[:window])
    if model.variant == "corrected":
        q, scaled = np.ones(z.shape[1]), []
        for row in z:
            scaled.append(row * np.sqrt(q))
            q = 1 - np.diag(a + b) + np.diag(a) * scaled[-1] ** 2 + np.diag(b) * q
        target = correlation(moment(np.array(scaled)[:window]))
    target, negative = (shrunk(m, fit.state["shrinkage"]) for m in (target, moment(np.minimum(z[:window], 0))))
    path = [target]
    for row in z:
        v = row * np.sqrt(np.diag(path[-1])) if model.variant == "corrected" else row
        u = np.minimum(row, 0)
        path.append((1 - a - b) * target - g * negative + a * np.outer(v, v) + g * np.outer(u, u) + b * path[-1])
    return path


def qfdcc(model, fit, z, window):
    named = model.parameters(fit)
    groups = model.groups or {asset: [asset] for asset in model.assets}
    of = [next(group for group in groups if asset in groups[group]) for asset in model.assets]

    def entry(key, i, j):
        labels = (
            [of[i]] if i == j else [f"within {of[i]}"] if of[i] == of[j] else [f"{of[i]},{of[j]}", f"{of[j]},{of[i]}"]
        )
        return sum(named.get(f"{key}[{label}]", 0) for label in labels)

    a, g, b, c = (np.array([[entry(key, i, j) for j in range(len(of))] for i in range(len(of))]) for key in "agbc")
    target = moment(z[:window])
    return quadratic(z, c.T @ target @ c, a, g, b, target)


def angles(matrix):
    """Ballestra's (13)."""
    factor, theta = np.linalg.cholesky(matrix), np.zeros(matrix.shape)
    for i in range(len(matrix)):
        theta[i, 0] = np.sqrt(matrix[i, i])
        for j in range(1, i + 1):
            theta[i, j] = np.arccos(factor[i, j - 1] / (theta[i, 0] * np.prod(np.sin(theta[i, 1:j]))))
    return theta[np.tril_indices(len(matrix))]


def from_angles(coordinates, n):
    """Ballestra's (10)."""
    theta, factor = np.zeros((n, n)), np.zeros((n, n))
    theta[np.tril_indices(n)] = coordinates
    for i, j in zip(*np.tril_indices(n), strict=True):
        factor[i, j] = theta[i, 0] * np.prod(np.sin(theta[i, 1 : j + 1])) * (np.cos(theta[i, j + 1]) if j < i else 1)
    return factor @ factor.T


def cholesky(model, fit, rows, window):
    n, is_dcc = rows.shape[1], model.name == "ch-dcc"
    moving = np.tril_indices(n)[1] > 0 if is_dcc else slice(None)

    def coordinates(part):
        return angles(correlation(moment(part)) if is_dcc else moment(part))

    target, a, b = coordinates(rows[:window]), fit.params["a"], fit.params["b"]
    constant = fit.params.get("constant", (1 - a - b) * target[moving])
    path = [target]
    for t in range(1, len(rows) + 1):
        forcing = coordinates(rows[t - model.memory : t]) if t >= model.memory else target
        path.append(target.copy())
        path[-1][moving] = constant + a * forcing[moving] + b * path[-2][moving]
    return np.array([from_angles(theta, n) for theta in path])


def covariances(model, fit, residuals, window):
    """All forecasts for `residuals`, of which the first `window` rows were fitted."""
    if direct := {"ewma": ewma, "bekk": bekk, "ch-bekk": cholesky}.get(model.name):
        return direct(model, fit, residuals, window)
    p = fit.params
    sigma = np.sqrt(garch(residuals, p["omega"], p["alpha"], p.get("gamma", 0), p["beta"], window))
    second = {"ccc": ccc, "dcc": dcc, "qfdcc": qfdcc, "ch-dcc": cholesky}[model.name]
    path = second(model, fit, residuals / sigma[:-1], window)
    return np.array([correlation(q) * np.outer(s, s) for q, s in zip(path, sigma, strict=True)])
