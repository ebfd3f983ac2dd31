"""The posterior density of the model `flexible`, from SciPy's distributions."""

import numpy as np
from scipy import stats


def error_law(tail, skew):
    stretch = np.cosh(skew) * np.sinh(tail)
    return stats.johnsonsu(-skew / tail, 1 / tail, -np.sinh(skew) / stretch, 1 / stretch)


def log_posterior(data, p):
    """In the model's own parameters: the variances, log sigma, and each area's level, slope and h."""
    area = data["area"] - 1
    spread = np.exp(p["log_sigma"] + 2 * np.tanh(p["h"] / 2))[area]
    error = (data["y"] - p["level"][area] - p["slope"][area] * (data["within_x"] @ p["beta"])) / spread
    terms = [
        stats.norm.logpdf(p["level"], data["area_x"] @ p["beta"], np.sqrt(p["s_v"])),
        stats.norm.logpdf(p["slope"], 1 + p["trend"] * p["level"], np.sqrt(p["s_b"])),
        stats.norm.logpdf(p["h"], 0, np.sqrt(p["s_h"])),
        stats.norm.logpdf(p["beta"][1:], 0, 10),
        stats.norm.logpdf([p["trend"], p["skew"]], 0, 0.5),
        stats.expon.logpdf([p["s_b"], p["s_h"]], scale=0.1),
        stats.beta.logpdf(p["tail"] / 1.5, 2, 4),
    ]
    if "u" in p:
        error = error - p["u"][data["cluster"] - 1]
        terms += [stats.norm.logpdf(p["u"], 0, np.sqrt(p["s_u"])), stats.expon.logpdf(p["s_u"], scale=2)]
    terms.append(data["weight"] * (error_law(p["tail"], p["skew"]).logpdf(error) - np.log(spread)))
    return sum(np.sum(term) for term in terms)


def from_raw(data, raw):
    """The program's change of variables. A test holds it to the program's own values, and takes its Jacobian."""

    def soft_variance(name):
        return (data[f"{name}_bend"] * np.logaddexp(0, 1 + raw[f"{name}_sd_raw"])) ** 2

    def guided(name, variance, guess, precision):
        left = 1 / (1 / variance + precision)
        return left * precision * guess + np.sqrt(left) * raw[f"{name}_raw"]

    count = data["weight"].sum()
    p = {
        "beta": data["coefficient_centre"] + data["coefficient_root"] @ raw["coefficient_raw"],
        "s_v": (data["area_sd_centre"] * np.exp(raw["area_sd_raw"] / np.sqrt(data["M"]))) ** 2,
        "s_b": soft_variance("slope"),
        "s_h": soft_variance("spread"),
        "log_sigma": np.log(data["sigma_centre"]) + raw["sigma_raw"] * np.sqrt(1 / count + 0.05 / data["M"]),
        "tail": 1.5 * np.tanh(data["tail_bend"] * np.logaddexp(0, 1 + raw["tail_raw"]) / 1.5),
        "trend": 0.2 * raw["trend_raw"],
    }
    p["skew"] = raw["skew_raw"] / np.sqrt(4 + count * p["tail"] ** 2)
    p["h"] = guided("spread", p["s_h"], data["log_spread_guess"] - p["log_sigma"], data["spread_precision"])
    spread = np.exp(p["log_sigma"] + 2 * np.tanh(p["h"] / 2))
    regression = data["area_x"] @ p["beta"]
    guess = data["sample_y"] - regression - data["sample_within_x"] @ p["beta"]
    p["level"] = regression + guided("level", p["s_v"], guess, data["level_count"] / spread**2)
    usual = 1 + p["trend"] * p["level"]
    p["slope"] = usual + guided("slope", p["s_b"], data["slope_guess"] - usual, data["slope_count"] / spread**2)
    if "cluster_raw" in raw:
        home = data["cluster_area"] - 1
        guess = data["cluster_y"] - p["level"][home] - p["slope"][home] * (data["cluster_within_x"] @ p["beta"])
        p["s_u"] = soft_variance("cluster")
        p["u"] = guided("cluster", p["s_u"], guess / spread[home], data["cluster_count"])
    return p
