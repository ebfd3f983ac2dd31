"""What each table of a result must show of the country."""

import functools
import io
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from tests.chains import country
from tests.support import assert_covers


@dataclass(frozen=True)
class Truth:
    column: str
    quantity: str
    level: str  # area or region
    years: list
    parameters: Mapping[str, float]

    @functools.cached_property
    def values(self):
        return country.true_values(self.column, self.level, self.years)

    @property
    def sample(self):
        """As survey.csv has it, whatever other years that holds."""
        return pd.read_csv("survey.csv").rename(lambda position: position + 1)  # by the row in the file

    def rows(self, table, like=None):
        """This quantity's rows of a result's table, in the order of the true values."""
        own = table[table["quantity"].isin([self.quantity, "change"])]
        keyed = own.assign(time=own.get("time", self.years[0])).set_index(["area", "time"])
        return keyed.loc[(self.values if like is None else like).index]


def check_direct(path, truth):
    table = pd.read_csv(path)
    sample = truth.sample.query("year in @truth.years").assign(total=lambda rows: rows["w"] * rows[truth.column])
    sums = sample.groupby([truth.level, "year"])[["total", "w"]].sum()
    np.testing.assert_allclose(table["estimate"], sums["total"] / sums["w"])
    errors = table["estimate"] - truth.values.to_numpy()
    squares = errors**2 - table["se"] ** 2
    assert abs(squares.mean()) < 4 * squares.sem()


def check_folder(folder, truth):
    """A table with no check here is a failure too."""
    for path in folder.glob("*.csv"):
        _CHECKS[path.stem](pd.read_csv(path), truth, folder)


def check_ranks(text, truth):
    rows = truth.rows(pd.read_csv(io.StringIO(text)))
    ranks = truth.values.groupby("year").rank(ascending=False).to_numpy()
    assert_covers(rows.rename(columns={"rank_lower": "lower", "rank_upper": "upper"}), ranks, conservative=True)
    _assert_honest(rows["p_above"], truth.values > truth.values.median())


def _assert_honest(chances, happened):
    """What is given as likelier than not happens at least as often as is claimed, within four standard errors."""
    claimed = np.maximum(chances, 1 - chances).to_numpy()
    is_right = (chances.to_numpy() > 0.5) == np.asarray(happened)
    assert is_right.sum() > claimed.sum() - 4 * np.sqrt(claimed @ (1 - claimed))
    assert is_right.mean() > 0.55


def _assert_right_width(rows, values, direct, is_widened):
    """The rows share one fit, so the ceiling is on their SDs. Widened ones may be about as wide as the survey's."""
    assert_covers(rows, values, conservative=True)
    sd, error, direct_error = (
        np.sqrt(np.mean(each**2)) for each in (rows["sd"], rows["mean"] - values, direct.to_numpy() - values)
    )
    assert 0.8 * error < sd < 1.5 * max(error, direct_error * is_widened)


def _estimates(table, truth, folder):
    rows = truth.rows(table)
    _assert_right_width(rows, truth.values.to_numpy(), rows["direct"], is_widened=folder.name != "run")
    published = (rows["flag"] == "publish").to_numpy()
    if published.any():
        assert_covers(rows[published], truth.values[published].to_numpy(), conservative=True)


def _changes(table, truth, folder):
    changes = truth.values.groupby(truth.level).diff().dropna()
    rows = truth.rows(table, like=changes)
    direct = truth.rows(pd.read_csv(folder / "estimates.csv"))["direct"].groupby(level=0).diff().dropna()
    _assert_right_width(rows, changes.to_numpy(), direct, is_widened=folder.name != "run")
    # A benchmarked change has the survey's noise in it, so only its claims of near certainty are held to the truth.
    wrongly_sure = np.abs(rows["probability_increase"].to_numpy() - (changes > 0)) > 0.975
    assert wrongly_sure.sum() <= stats.binom.isf(0.001, len(rows), 0.025)
    if not folder.name.startswith("moved"):
        _assert_honest(rows["probability_increase"], changes > 0)


def _parameters(table, truth, _):
    rows = table.set_index("parameter").loc[list(truth.parameters)]
    np.testing.assert_array_less(np.abs(rows["mean"] - list(truth.parameters.values())), 4 * rows["sd"])


def _benchmark(table, truth, folder):
    rows = truth.rows(table)
    after = truth.rows(pd.read_csv(folder / "estimates.csv"))
    np.testing.assert_allclose(rows["after"], after["mean"], rtol=1e-5)
    before = truth.rows(pd.read_csv("run/estimates.csv"))
    np.testing.assert_allclose(rows["before"], before["mean"], rtol=1e-5)
    np.testing.assert_allclose(rows["change_in_sd"], (after["mean"] - before["mean"]) / before["sd"], atol=1e-3)


def _checks(table, *_):
    statistics = table.groupby("check")["statistic"]
    assert not (statistics.get_group("total").abs() > 4).any()
    assert statistics.get_group("prediction").between(0.91, 0.99).all()


def _loo(table, truth, _):
    """No prediction beats, on average, one that knows the truth; and a sound one comes near it."""
    if truth.quantity == "a":
        counts = pd.crosstab(*(truth.sample.query("year in @truth.years")[name] for name in ("area", "answer")))
        people = country.people().query("year in @truth.years")
        shares = pd.crosstab(people["area"], people["answer"], normalize="index")
        known = stats.multinomial.logpmf(counts.to_numpy(), counts.sum(axis=1), shares.to_numpy())
    elif not pd.api.types.is_integer_dtype(table["observation"]) or table["observation"].isin(truth.years).all():
        direct = pd.read_csv("direct.csv")
        spread = np.sqrt((direct["se"] ** 2).mean())
        known = stats.norm.logpdf(direct["estimate"], truth.values, spread)
    elif len(table) == country.AREAS:  # a row of direct.csv
        direct = pd.read_csv("direct.csv")
        known = stats.binom.logpmf(
            (direct["estimate"] * direct["effective_n"]).round(), direct["effective_n"].round(), truth.values
        )
    else:
        known = _density_given_the_truth(truth.sample.loc[table["observation"]], truth.column)
    assert -0.02 < np.mean(known) - table["log_density"].mean() < 1


def _density_given_the_truth(units, column):
    if column == "yes":
        return stats.bernoulli.logpmf(units["yes"], units["chance"])
    if column == "poor":
        centre = 9 + 0.3 * units["x"] + 0.12 * (units["expected"] - 50 - country.SLOPE * units["x"])
        return stats.lognorm.logpdf(units["income"], 0.5, scale=np.exp(centre))
    spread = country.ERROR_SD * np.where(units["is_outlier"] & (column == "wild"), np.hypot(1, 10), 1)
    return stats.norm.logpdf(units[column], units["expected"], spread)


def _sources(table, truth, _):
    """Every source is unbiased, so what it would give with no sampling error is the truth."""
    limits = pd.DataFrame({"lower": -1.96, "upper": 1.96}, table.index)
    assert_covers(
        limits,
        ((truth.values.to_numpy()[table["area"]] - table["theta"]) / table["theta_sd"]).to_numpy(),
        conservative=True,
    )
    np.testing.assert_allclose(table.groupby("area")["weight"].sum(), 1)


def _units(table, truth, _):
    is_outlier = truth.sample.loc[table["row"], "is_outlier"].to_numpy()
    assert is_outlier[table["p_outlier"] > 0.9].mean() > 0.9
    assert table["p_outlier"].mean() == pytest.approx(is_outlier.mean(), rel=0.25)


def _effects(table, *_):
    effects = table.set_index("level")["mean"].sort_index()
    np.testing.assert_allclose(effects - effects.mean(), country.AGE_EFFECTS, atol=0.2)  # four standard errors


def _weights(table, *_):
    x = pd.read_csv("panel.csv")["x"][table["row"] - 1].to_numpy()
    np.testing.assert_allclose(
        table["propensity"], expit(country.JOINING["Intercept"] + country.JOINING["x"] * x), rtol=0.4
    )
    assert table["weight"].sum() == pytest.approx(country.areas(country.YEARS[-1:])["N"].sum())


def _propensity(table, *_):
    np.testing.assert_allclose(
        table.set_index("term")["coefficient"][list(country.JOINING)], list(country.JOINING.values()), atol=0.08
    )


def _balance(table, truth, _):
    people = country.people().query("year in @truth.years")
    (row,) = table.itertuples()
    assert row.nonprob == pytest.approx(people.query("joins")["x"].mean())
    np.testing.assert_allclose([row.survey, row.nonprob_weighted], people["x"].mean(), atol=0.08)


_CHECKS = {
    check.__name__.strip("_"): check
    for check in (
        _estimates,
        _changes,
        _parameters,
        _benchmark,
        _checks,
        _loo,
        _sources,
        _units,
        _effects,
        _weights,
        _propensity,
        _balance,
    )
}
