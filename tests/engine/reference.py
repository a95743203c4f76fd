"""The estimators, slowly and obviously, straight from their equations."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.special import expit

from mixliu_cli.engine import METHODS, Status
from mixliu_cli.engine.streams import substreams, uniforms


@dataclass
class Fit:
    weights: np.ndarray
    coefficients: np.ndarray
    variances: np.ndarray
    k: np.ndarray
    d: np.ndarray
    log_likelihood: float = np.nan
    iterations: int = 0
    status: Status = Status.CONVERGED


@dataclass
class Law:
    """What a model has beyond normal components with a variance each."""

    family: str = "gaussian"
    df: float | None = None
    exposure: np.ndarray | float = 1.0  # a column
    groups: np.ndarray | None = None  # sorted
    equal_variances: bool = False

    def rows(self, y, lines, variances):
        """For each row and component: the log density, the working weight and response."""
        y, deviations, trials = y[:, None], np.sqrt(variances), self.exposure
        if self.family == "gaussian":
            return stats.norm.logpdf(y, lines, deviations), 1 + 0 * lines, y + 0 * lines
        if self.family == "t":
            weight = (self.df + 1) / (self.df + ((y - lines) / deviations) ** 2)
            return stats.t.logpdf(y, self.df, lines, deviations), weight, y + 0 * lines
        if self.family == "poisson":
            mean = variance = self.exposure * np.exp(lines)
            density = stats.poisson.logpmf(y, mean)
        else:
            mean, variance = trials * expit(lines), trials * expit(lines) * expit(-lines)
            density = stats.binom.logpmf(y, trials, expit(lines))
        return density, variance, lines + (y - mean) / variance

    def variances(self, squares, sizes):
        if self.family in ("poisson", "binomial"):
            return np.ones(len(sizes))
        return squares.sum() / sizes.sum() + 0 * sizes if self.equal_variances else squares / sizes


NORMAL = Law()


def ridge(A, b, k):
    return np.linalg.solve(A + k * np.eye(len(b)), b)


def d_with_ml_pilot(lam, alpha, k, variance):
    """Lemma 4(i)."""
    top = np.sum((variance - k * alpha**2) / (lam + k) ** 2)
    return top / np.sum((lam * alpha**2 + variance) / (lam * (lam + k) ** 2))


def d_with_ridge_pilot(lam, alpha, k, variance):
    """Lemma 4(ii)."""
    top = np.sum(lam * (variance - k * alpha**2) / (lam + k) ** 3)
    return top / np.sum(lam * (lam * alpha**2 + variance) / (lam + k) ** 4)


def coefficient_step(A, b, method, k, variance, rules):
    """The new (β, k, d) of one component, or None when the step is near singular."""
    lam, U = np.linalg.eigh(A)
    identity = np.eye(len(b))
    if k is None:
        k = (lam[-1] - 100 * lam[0]) / 99
        k = max(k, 0) if rules.negative_k == "zero" else k
    for shift in [k, 0] if method.pilot == "ml" else [k]:
        if near_singular(A + shift * identity, rules):
            return None
    if method.name in ("ml", "ridge"):
        return ridge(A, b, k), k, 0.0

    pilot = ridge(A, b, 0 if method.pilot == "ml" else k)
    lemma = d_with_ml_pilot if method.pilot == "ml" else d_with_ridge_pilot
    d = lemma(lam, U.T @ pilot, k, variance) if method.d is None else method.d
    if rules.liu_update == "shrunk-twice":
        return ridge(A, (A - d * identity) @ pilot, k), k, d
    return ridge(A, b - d * pilot, k), k, d


def near_singular(M, rules):
    if rules.near_singular == "previous":
        lam = np.linalg.eigvalsh(M)
        return lam[-1] >= 2000**2 * abs(lam[0])
    scale = np.sqrt(np.diag(M))
    lam = np.linalg.eigvalsh(M / np.outer(scale, scale))
    return lam[0] <= 0 or np.sum(1 / lam) >= 1e12


def row_weights(tau, algorithm, draws):
    """w and the components' sizes."""
    if algorithm == "em":
        return tau, tau.sum(axis=0)
    odds = tau if algorithm == "sem" else tau == tau.max(axis=1, keepdims=True)
    cumulative = odds.cumsum(axis=1)
    component = (cumulative < draws[:, None] * cumulative[:, -1:]).sum(axis=1)
    member = component[:, None] == np.arange(tau.shape[1])
    return tau * member, member.sum(axis=0)


def iterate(X, y, start, method, algorithm, rules, draws, k, pilot_variances, law=NORMAL):
    J = len(start[0])
    groups = np.arange(len(y)) if law.groups is None else law.groups
    member = groups == np.unique(groups)[:, None]  # a row for each group
    last_rows = len(y) - 1 - member[:, ::-1].argmax(axis=1)
    floor = 1e-16 * y.var() + 1e-28 * y.mean() ** 2
    first_k = np.array([0 if value is None else value for value in k], dtype=float)
    current = previous = Fit(*start, first_k, np.full(J, method.d or 0.0))
    last_objective = np.nan
    for iteration in range(rules.max_iterations + 1):
        density, working, z = law.rows(y, X @ current.coefficients.T, current.variances)
        joint = np.log(current.weights) + member @ density
        objective = current.log_likelihood = np.logaddexp.reduce(joint, axis=1).sum()
        if method.name == "ridge" and rules.ridge_stop == "penalised":
            objective -= np.sum(current.k * (current.coefficients**2).sum(axis=1)) / 2

        converged = abs(objective - last_objective) < rules.tolerance
        if converged or iteration == rules.max_iterations:
            status = Status.CONVERGED if converged else Status.ITERATION_LIMIT
            status = Status.COLLAPSED_VARIANCE if current.variances.min() <= floor else status
            return replace(current, iterations=iteration, status=status)
        last_objective = objective

        tau = np.exp(joint - np.logaddexp.reduce(joint, axis=1, keepdims=True))
        w, sizes = row_weights(tau, algorithm, draws[iteration, last_rows])
        w = member.T @ w
        if w.sum(axis=0).min() < 1e-50 or (algorithm != "em" and sizes.min() <= 1):
            returned = previous if rules.emptied == "previous" else current
            return replace(returned, iterations=iteration, status=Status.EMPTIED_COMPONENT)

        steps = []
        for j in range(J):
            W = w[:, j] * working[:, j]
            A, b = X.T @ (W[:, None] * X), X.T @ (W * z[:, j])
            step = coefficient_step(A, b, method, k[j], pilot_variances[j], rules)
            if step is None and rules.near_singular == "stop":
                return replace(current, iterations=iteration, status=Status.SINGULAR)
            steps.append(step or (previous.coefficients[j], previous.k[j], previous.d[j]))
        beta, new_k, new_d = map(np.array, zip(*steps, strict=True))
        squares = (w * working * (y[:, None] - X @ beta.T) ** 2).sum(axis=0)
        variances = law.variances(squares, w.sum(axis=0)).clip(floor)
        previous, current = current, Fit(sizes / len(member), beta, variances, new_k, new_d)


def fit(X, y, start, method, algorithm, rules, key, law=NORMAL):
    """One fit from `start` = (weights, coefficients, variances), with the engine's draws."""
    J, q = start[1].shape
    method = SimpleNamespace(
        **{"name": method.name, "k": None, "d": None, "pilot": "ridge"} | vars(method)
    )

    def earlier(family):
        return fit(X, y, start, METHODS[family](), algorithm, rules, key, law)

    if method.k is not None or method.name in ("ml", "lt-itr"):
        k = [0.0 if method.name == "ml" else method.k] * J
    else:
        source = earlier("ml" if method.name == "ridge" else "ridge")
        k = q * source.variances / (source.coefficients**2).sum(axis=1)
    variances = earlier(method.pilot).variances if method.name.startswith("lt") else [0] * J
    draws = uniforms(substreams(np.array([key]), method.name), rules.max_iterations + 1, len(y))
    return iterate(X, y, start, method, algorithm, rules, draws[0], k, variances, law)


def log_likelihood(sample, mixture):
    """Of the first sample under the first mixture, from SciPy's densities, a unit at a time."""
    X, y = sample.design[0], sample.response[0]
    one = {name: values[0] for name, values in mixture.blocks().items()}
    groups = np.arange(len(y)) if sample.groups is None else sample.groups[0]
    member, lines = groups == np.unique(groups)[:, None], X @ one["coefficients"].T
    exposure = 1.0 if sample.exposure is None else sample.exposure[0, :, None]
    if "group_variances" in one:
        laws = zip(lines.T, one["variances"], one["group_variances"], strict=True)
        density = np.transpose(
            [[_in_a_group((y - line)[rows], *law) for rows in member] for line, *law in laws]
        )
    elif "dispersions" in one:
        # scipy's nbinom loses digits where α is near 0, so Γ(y + 1/α) / Γ(1/α) is multiplied out.
        alpha, mean, counts = one["dispersions"], exposure * np.exp(lines), y[:, None]
        rising = [np.log1p(np.arange(count)[:, None] * alpha).sum(axis=0) for count in y]
        rest = mean - (counts + 1 / alpha) * np.log1p(alpha * mean)
        density = member @ (stats.poisson.logpmf(counts, mean) + rising + rest)
    else:
        law = Law(mixture.family.name, one.get("df"), exposure)
        density = member @ law.rows(y, lines, one["variances"])[0]
    log_weights = np.log(one["weights"])
    if "weight_coefficients" in one:
        logits = sample.weight_design[0, member.argmax(axis=1)] @ one["weight_coefficients"].T
        log_weights = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    return np.logaddexp.reduce(log_weights + density, axis=1).sum()


def _in_a_group(residuals, within, between):
    covariance = within * np.eye(len(residuals)) + between
    squares = residuals @ np.linalg.solve(covariance, residuals)
    return -(np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2
