"""The public `fit_*` functions: signatures and docstrings. A test holds each to its family's `Request`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from sae_stan.api.fit import Fit, make_fit, say_unless_adequate, warn_unless_converged
from sae_stan.families import area as area_family
from sae_stan.families import categorical, integrated, prevalence, unit
from sae_stan.families.contract import Family
from sae_stan.options.declaring import Source
from sae_stan.options.fitting import FitOptions, Settings


def fit_unit(
    data: Source,
    *,
    formula: str,
    area: str,
    population: Source | None = None,
    size: str | None = None,
    census: Source | None = None,
    weight: str | None = None,
    cluster: str | None = None,
    indicators: str | Sequence[str] | None = None,
    threshold: str | float | None = None,
    transform: str | None = None,
    census_weight: str | None = None,
    trust_population: bool = False,
    strata: str | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate area means or poverty indicators from survey records, one row a unit.

    Args:
        data: The sample: a data frame or a path.
        formula: Such as `"y ~ x + region"`. A response `log(y)` gives geometric means.
        area: The column of area codes, in every table.
        population: One row an area, with the mean of each design column under that column's name; or one row a cell.
        size: The column of `population` or `census` that counts each row's units. Gives finite population means.
        census: One row for every unit of the population, or every cell of units, instead of `population`.
        weight: The column of survey weights.
        cluster: The column of the survey's clusters, read within areas and strata. The census may have it too.
        indicators: Of incomes, over `census`: `mean`, `headcount`, `gap`, `severity`, `gini`, `p10`, ...
        threshold: The poverty line: an income, or a share of the sample's median such as `"60%"`.
        transform: `"log-shift"` or `"box-cox"`: a scale for incomes that is fitted to the sample.
        census_weight: The column of each household's weight in the indicators, such as its size.
        trust_population: Take the population as right, even where the weighted sample is unlike it.
        strata: The column of strata, which tell clusters apart and give `direct_se`. They enter no model.
        **options: `model` (`mixture`, `contaminated`, `normal` or `flexible`) and the other shared options.
    """
    return _fit(unit.FAMILY, **locals())


def fit_area(
    data: Source,
    *,
    formula: str,
    area: str,
    se: str | None = None,
    variance: str | None = None,
    moe: str | None = None,
    interval: str | Sequence[str] | None = None,
    confidence: float | None = None,
    source: str | None = None,
    reference_source: str | None = None,
    population: Source | None = None,
    transform: str | None = None,
    percent: bool = False,
    smooth_variances: str | None = None,
    prior_scale: float | None = None,
    neighbours: Source | None = None,
    time: str | None = None,
    error_correlation: str | float | Sequence[float] | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Improve direct estimates, one row an area and source.

    Args:
        data: The direct estimates: a data frame or a path. An empty estimate means unsampled.
        formula: Such as `"estimate ~ income"`, or `"estimate ~ 1"`.
        area: The column of area codes, in every table.
        se: The column of standard errors. Give this or one of the next three.
        variance: The column of sampling variances.
        moe: The column of margins of error.
        interval: The two columns of confidence limits.
        confidence: The level of `moe` (by default 0.90) or of `interval` (by default 0.95).
        source: The column that names each row's source, where there are several.
        reference_source: The unbiased source. Each other one gets an offset.
        population: One row for every area, with its covariates.
        transform: `"logit"`, `"arcsine"` or `"log"`: the scale on which the estimates are modelled.
        percent: The rates and their errors are in per cent, and so are the results.
        smooth_variances: A column of sample sizes, on which the variances are regressed and replaced.
        prior_scale: The scale of each tau's prior. By default 10 SDs of the direct estimates; over space or time, 1.
        neighbours: Pairs of codes of areas that touch, for a spatial model without `boundaries`.
        time: The column of periods, as numbers or ISO dates. The data then have one row an area and period.
        error_correlation: The correlations of an area's sampling errors 1, 2, ... steps apart.
        **options: `model`, `seed`, `out` and the other shared options.
    """
    return _fit(area_family.FAMILY, **locals())


def fit_integrated(
    data: Source,
    *,
    nonprob: Source | None = None,
    formula: str,
    weight: str,
    area: str | None = None,
    population: Source | None = None,
    percentiles: str | Sequence[float] | None = None,
    propensity: str = "logit",
    size: str | None = None,
    census: Source | None = None,
    trust_population: bool = False,
    strata: str | None = None,
    cluster: str | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate area means and percentiles from a survey and a non-probability sample, one row a unit in each.

    Args:
        data: The probability sample: a data frame or a path.
        nonprob: The non-probability sample, with the same columns but no weights. The survey-only models need none.
        formula: Such as `"bmi ~ age + sex"`. Its covariates also model who joins the non-probability sample.
        weight: The column of survey weights, which add up to the size of the population.
        area: The column of area codes, in every table. Without it the population is one area.
        population: One row an area, with the means of any design columns under those columns' names.
        percentiles: Such as `[85, 95]`, to estimate beside the mean.
        propensity: The link of the propensity model: `"logit"` or `"t-mixture"`.
        size: The column that counts each row's units, where the population is a table of cells.
        census: One row for every unit, instead of `population`.
        trust_population: Take the population as right, even where the weighted sample is unlike it.
        strata: The column of strata, which tell clusters apart and give `direct_se`. They enter no model.
        cluster: The column of the survey's clusters, read within areas and strata. They lower its effective size.
        **options: `model`, `seed`, `out` and the other shared options.
    """
    return _fit(integrated.FAMILY, **locals())


def fit_categorical(
    data: Source,
    *,
    area: str,
    counts: str | Sequence[str] | None = None,
    category: str | None = None,
    count: str | None = None,
    population: Source | None = None,
    size: str | None = None,
    reference_category: str | None = None,
    truncation: int | None = None,
    census: Source | None = None,
    trust_population: bool = False,
    strata: str | None = None,
    weight: str | None = None,
    cluster: str | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate each area's share in each category, from a table of counts or from one row a person.

    Args:
        data: The sample: a data frame or a path.
        area: The column of area codes, in every table.
        counts: For one row an area, the columns of counts, one for each category.
        category: Instead of `counts`, the column that names each row's category.
        count: With `category`, the column of counts. Without it each row counts once.
        population: One row an area or, with `size`, a cell. Areas with no sample get predictions.
        size: The column, of `population` or else `data`, with each area's population. Gives finite population shares.
        reference_category: The category that comes last. The global-local models take logits against it.
        truncation: The number of sticks in a Dirichlet process model.
        census: One row for every person, instead of `population`.
        trust_population: Changes nothing here, as these models have no covariates to compare.
        strata: The column of strata, which tell clusters apart and give `direct_se`. They enter no model.
        weight: The column of survey weights, for one row a person.
        cluster: The column of their clusters, read within areas and strata. They lower the effective sample size.
        **options: `model` (`adaptive` unless given), `seed`, `out` and the other shared options.
    """
    return _fit(categorical.FAMILY, **locals())


def fit_prevalence(
    data: Source,
    *,
    formula: str,
    area: str,
    yes: str | int | None = None,
    trials: str | None = None,
    weight: str | None = None,
    cluster: str | None = None,
    varying: str | Sequence[str] | None = None,
    population: Source | None = None,
    size: str | None = None,
    census: Source | None = None,
    subgroups: str | None = None,
    infinite_population: bool = False,
    trust_population: bool = False,
    strata: str | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate the share of each area's people with a yes-or-no outcome, from one row a person or from counts.

    Args:
        data: The sample: a data frame or a path.
        formula: Such as `"smokes ~ sex + poverty"`, or `"I(rate * n) ~ 1"` with `trials="n"`.
        area: The column of area codes, in every table.
        yes: The value that means yes, where the response has two values other than 0 and 1, or true and false.
        trials: The column that counts each row's people. The response then counts those with a yes.
        weight: The column of survey weights, each of one person.
        cluster: The column of the survey's clusters, read within areas and strata. The population may have it too.
        varying: Factors with pooled effects, such as `["age", "state", "age:sex"]`.
        population: One row a cell: an area and a pattern of covariates.
        size: The column of `population` or `census` that counts each cell's people.
        census: One row for every person, instead of `population`.
        subgroups: A column of the population. Each of its levels gets estimates too.
        infinite_population: Estimate the underlying rate, not the share among the population's own people.
        trust_population: Take the population as right, even where the weighted sample is unlike it.
        strata: The column of strata, which tell clusters apart and give `direct_se`. They enter no model.
        **options: `seed`, `out` and the other shared options.
    """
    return _fit(prevalence.FAMILY, **locals())


def _fit(family: Family, /, options: Mapping[str, Any], **arguments: Any) -> Fit:
    fit = make_fit(family, family.request(**arguments), Settings.from_options(options))
    say_unless_adequate(fit)
    warn_unless_converged(fit, stacklevel=4)
    return fit
