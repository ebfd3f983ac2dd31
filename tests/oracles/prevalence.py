"""The multilevel logistic model on uncollapsed rows, by plain Hamiltonian Monte Carlo with no pilot.

Every parameter is a standard normal a priori. An effect is its own normal times its factor's, whose absolute
value is the half-normal SD. Many short chains run side by side, and their spread gives the Monte Carlo error.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

CHAINS = 120


@dataclass
class Reference:
    """Each array starts (draw, chain)."""

    parameters: dict
    rates: np.ndarray  # of the population's rows

    def shares(self, cells, by):
        sizes = pd.get_dummies(cells[by].astype(str).agg("|".join, axis=1)).mul(cells["size"], axis=0)
        shares = self.rates @ (sizes / sizes.sum()).to_numpy()
        return {name: shares[..., k] for k, name in enumerate(sizes)}


def summary(draws):
    """The means, SDs and Monte Carlo errors of a list of quantities."""
    draws = np.stack(list(draws), axis=-1)
    return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), draws.mean(axis=0).std(axis=0) / np.sqrt(CHAINS)


def sample_logistic(data, cells, fixed, varying=(), clustered=False, seed=0):
    """`data` has columns area, y, n and weight."""
    rng = np.random.default_rng(seed)
    people = data.loc[data.index.repeat(data["n"])]
    centre = people[fixed].mean()
    scale = pd.Series({name: np.ptp(v) if v.nunique() == 2 else 2 * v.std(ddof=0) for name, v in people[fixed].items()})
    kish = people.groupby("area")["weight"].agg(lambda w: w.sum() / (w**2).sum())
    power = (data["weight"] * data["area"].map(kish)).to_numpy()

    both = pd.concat([data, cells], ignore_index=True)
    blocks = [np.column_stack([np.full(len(both), 5.0), 2.5 * (both[fixed] - centre) / scale])]
    blocks += [pd.get_dummies(both[name]).to_numpy(dtype=float) for name in ("area", *varying)]
    if clustered:
        clusters = pd.get_dummies(data["area"] + "/" + data["cluster"].astype(str)).to_numpy(dtype=float)
        blocks.append(np.vstack([clusters, np.zeros((len(cells), clusters.shape[1]))]))
    x, cell_x = np.split(np.hstack(blocks), [len(data)])
    owner = np.repeat(np.eye(len(blocks)), [block.shape[1] for block in blocks], axis=0)[:, 1:]
    width = x.shape[1]
    successes = power * data["y"].to_numpy()
    trials = power * data["n"].to_numpy()

    def multipliers(z):
        return z[..., width:] @ owner.T + 1 - owner.sum(axis=1)

    def log_density(z):
        logits = (z[:, :width] * multipliers(z)) @ x.T
        return logits @ successes - np.logaddexp(0, logits) @ trials - (z**2).sum(axis=1) / 2

    def gradient(z):
        scales = multipliers(z)
        score = (successes - trials * expit((z[:, :width] * scales) @ x.T)) @ x
        return np.hstack([score * scales, (score * z[:, :width]) @ owner]) - z

    z = _hamiltonian(log_density, gradient, 0.1 * rng.standard_normal((CHAINS, width + owner.shape[1])), rng)
    coefficients = z[..., :width] * multipliers(z)
    sds = np.abs(z[..., width:])
    slopes = 2.5 * coefficients[..., 1 : len(fixed) + 1] / scale.to_numpy()
    parameters = {"Intercept": 5 * coefficients[..., 0] - slopes @ centre.to_numpy()}
    parameters |= {name: slopes[..., k] for k, name in enumerate(fixed)}
    parameters |= {f"{name}_sd": sds[..., k] for k, name in enumerate(["area", *varying, *["cluster"] * clustered])}
    logits = coefficients @ cell_x.T
    if not clustered:
        return Reference(parameters, expit(logits))
    grid = np.linspace(-5, 5, 21)
    mass = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
    return Reference(parameters, sum(m * expit(logits + sds[..., -1:] * g) for g, m in zip(grid, mass, strict=True)))


def _hamiltonian(log_density, gradient, z, rng, warmup=80, kept=80, leaps=25):
    step = 0.02
    spread = np.full(z.shape[1], 0.3)
    draws = []
    for iteration in range(warmup + kept):
        size = step * spread * rng.uniform(0.3, 1.2, (CHAINS, 1))
        momentum = rng.standard_normal(z.shape)
        before = log_density(z) - (momentum**2).sum(axis=1) / 2
        with np.errstate(all="ignore"):
            proposal = z
            force = gradient(z)
            for _ in range(leaps):
                momentum = momentum + size * force / 2
                proposal = proposal + size * momentum
                force = gradient(proposal)
                momentum = momentum + size * force / 2
            accepted = np.log(rng.random(CHAINS)) < log_density(proposal) - (momentum**2).sum(axis=1) / 2 - before
        z = np.where(accepted[:, None], proposal, z)
        if iteration >= warmup:
            draws.append(z)
        else:
            step *= np.exp(2 * (accepted.mean() - 0.88))
            if iteration in (20, 40):
                spread = z.std(axis=0)
    return np.array(draws)
