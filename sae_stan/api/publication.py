"""The public functions that start from a finished fit: signatures and docstrings. `publish/` does the work."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, Unpack

import pandas as pd

from sae_stan.api.fit import Fit, check_output, deliver, load, say_unless_adequate, warn_unless_converged
from sae_stan.options.commands import AggregateOptions, BenchmarkOptions
from sae_stan.options.declaring import Source
from sae_stan.options.fitting import SaveOptions, Settings
from sae_stan.progress import Progress
from sae_stan.publish import aggregation, benchmarking, comparison, ranking
from sae_stan.publish.targets import Target
from sae_stan.results.result import Result
from sae_stan.tables.inputs import Inputs

Run: TypeAlias = "Fit | str | os.PathLike[str]"


def aggregate(
    run: Run,
    *,
    regions: Source,
    area: str,
    region: str,
    size: str,
    quantity: str | None = None,
    exact: bool = False,
    **options: Unpack[SaveOptions],
) -> Fit:
    """Estimate larger regions, as the size-weighted means of their areas in each period.

    A region's areas can err together, so its interval is widened by its gap from its own survey figure.

    Args:
        run: A `Fit`, or the path of a result folder.
        regions: One row for each area of the run.
        area: Its column of area codes.
        region: Its column of region codes.
        size: Its column of area sizes, such as populations.
        quantity: The one quantity to keep. By default all; one that does not add up, such as a percentile, is refused.
        exact: Keep the model's own intervals, which are too short unless the model knows how the regions differ.
        **options: `out`, `overwrite`, `report`, `excel`, `quiet`, and the options for reading files.
    """
    return _derive(aggregation.aggregate, AggregateOptions, **locals())


def benchmark(
    run: Run,
    *,
    regions: Source,
    area: str,
    size: str,
    target: Target,
    region: str | None = None,
    method: str = "ratio",
    quantity: str | None = None,
    exact: bool = False,
    **options: Unpack[SaveOptions],
) -> Fit:
    """Move the estimates so that their size-weighted mean meets a trusted figure, and widen their intervals to match.

    Args:
        run: A `Fit`, or the path of a result folder.
        regions: One row for each area of the run.
        area: Its column of area codes.
        size: Its column of area sizes, such as populations.
        target: A number; a mapping from categories to shares; or a table with one row a region, and a column
            `target` or `estimate`, or one for each category. For a fit with time, it may have that column too.
        region: The column of region codes, in `regions` and in `target`. Without it all areas form one region.
        method: `"ratio"` or `"difference"`.
        quantity: The quantity that the target is for, where the run has several.
        exact: Force every draw onto the target, which narrows the intervals. Only for a total that is truly known.
        **options: `out`, `overwrite`, `report`, `excel`, `quiet`, and the options for reading files.
    """
    return _derive(benchmarking.benchmark, BenchmarkOptions, **locals())


def compare(*runs: Run, quiet: bool = False) -> pd.DataFrame:
    """Rank runs by their expected log predictive density (PSIS-LOO), the best first.

    Args:
        *runs: Two or more `Fit`s or result folders, of one family and on the same data.
        quiet: Print no notices.

    Returns:
        One row a run: `elpd_loo` and its `se`; `elpd_diff` from the best run and its `diff_se`; `high_k`, the number
        of observations whose Pareto k passes 0.7; `converged`; and the measures of the family's paper.
        `elpd_diff` is empty, and the runs are in the order given, where they differ in weights, transform or variances.
    """
    fits = [_open(run) for run in runs]
    names = [f"run {k}" if isinstance(run, Fit) else os.fspath(run) for k, run in enumerate(runs, 1)]
    table, notices = comparison.compare(fits, names)
    for fit in fits:
        warn_unless_converged(fit)
    Progress(quiet).say(*notices)
    return table


def rank(run: Run, *, above: float | None = None, quantity: str | None = None) -> pd.DataFrame:
    """Rank the areas in each draw and period, with 1 for the highest value.

    Args:
        run: A `Fit`, or the path of a result folder.
        above: A threshold. Adds `p_above`, the probability that the area's value exceeds it.
        quantity: The one quantity to rank. By default each in turn.

    Returns:
        One row an area and quantity, highest first: the estimate's `median`; the median `rank`, `mean_rank`,
        and `rank_lower` to `rank_upper` at the run's level. An area with no estimate has no rank.
    """
    fit = _open(run)
    table = ranking.rank(fit, above, quantity)
    say_unless_adequate(fit)
    warn_unless_converged(fit)
    return table


def _open(run: Run) -> Fit:
    return run if isinstance(run, Fit) else load(run)


def _derive(step: Callable[..., Result], kind: type, /, run: Run, options: Mapping[str, Any], **arguments: Any) -> Fit:
    settings = Settings.from_options(options, SaveOptions)
    check_output(settings)
    inputs = Inputs(settings.reading)
    result = step(_open(run), inputs, kind(**arguments))
    Progress(settings.quiet).say(*inputs.notices)
    fit = deliver(result, settings)
    warn_unless_converged(fit, stacklevel=4)
    return fit
