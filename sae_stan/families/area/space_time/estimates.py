"""Read the direct estimates of one period, or of several, into cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_stan.arguments import number_list
from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, counted
from sae_stan.families.area.covariates import parse_area_formula
from sae_stan.families.area.direct import read_direct
from sae_stan.families.area.space_time.cells import Cells, cell_covariates
from sae_stan.families.area.space_time.field import Field
from sae_stan.families.area.space_time.panel import Panel
from sae_stan.families.area.space_time.periods import check_error_correlation, read_periods
from sae_stan.families.area.spec import AreaRequest
from sae_stan.families.area.transforms import Transform, find_transform
from sae_stan.families.area.uncertainty import Uncertainty
from sae_stan.results.layout import Keys, Layout
from sae_stan.tables.areas import list_areas, require_one_row_each
from sae_stan.tables.design import require_full_rank
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.names import as_text
from sae_stan.tables.table import Table

_FEWEST_AREAS = 3


@dataclass(frozen=True)
class CellEstimates:
    """The cells are the rows of `layout`. From `cell` on, there is an entry for each estimate that the model uses."""

    response: str
    transform: Transform
    is_smoothed: bool
    layout: Layout
    steps: Floats  # each period's time
    error_correlation: Sequence[float]
    coefficient_names: Sequence[str]
    covariates: Floats  # (cell, column), with NaN for a cell that gets no estimate
    cell: Integers
    estimate: Floats  # on the user's scale
    variance: Floats  # on the modelled scale
    controlled: Mask

    def panel(self, field: Field | None) -> Panel:
        keys = self.layout.keys
        modelled, variance = np.full((2, len(keys)), np.nan)
        modelled[self.cell] = self.transform.forward(self.estimate)
        variance[self.cell] = self.variance
        by_period = (keys.by_period(values).swapaxes(0, 1).copy() for values in (modelled, variance, self.covariates))
        modelled, variance, covariates = by_period
        return Panel(modelled, variance, covariates, self.steps, field, self.error_correlation)


def read_one_period(inputs: Inputs, request: AreaRequest) -> CellEstimates:
    direct = read_direct(inputs, request)
    return CellEstimates(
        response=direct.name,
        transform=direct.transform,
        is_smoothed=direct.is_smoothed,
        layout=direct.layout,
        steps=np.zeros(1),
        error_correlation=(),
        coefficient_names=direct.covariates.names,
        covariates=direct.covariates.matrix,
        cell=direct.area,
        estimate=direct.estimate,
        variance=direct.variance,
        controlled=direct.controlled,
    )


def read_over_time(inputs: Inputs, request: AreaRequest, time: str) -> CellEstimates:
    area = request.area
    transform = find_transform(request.transform, request.percent)
    uncertainty = Uncertainty.given(request)
    by_lag = _error_correlation(request.error_correlation)
    rows = inputs.read("data", request.data).complete(codes=[area, time])
    population = None if request.population is None else _read_population(inputs, request, time)
    formula = parse_area_formula(request.formula, rows, population)
    tables = [rows] if population is None else [rows, population]
    periods = read_periods(time, [table for table in tables if table.find(time)])
    cells = Cells(area, list_areas(area, tables[-1]), periods)
    cells.locate(rows)
    names, covariates = cell_covariates(formula, cells, tables)

    rows = uncertainty.complete(rows.subset(~np.isnan(rows.numbers(formula.response))))
    cell = cells.locate(rows)
    estimate = rows.numbers(formula.response)
    known = ~np.isnan(covariates[:, 0])
    used = known[cell]
    has_data = np.bincount(cell[used] % len(periods), minlength=len(periods)) > 0
    steps = periods.steps(has_data, rows)
    check_error_correlation(by_lag, steps, has_data, periods)
    _require_enough(rows, estimate[used], len(np.unique(cell[used] // len(periods))), len(names))
    require_full_rank(covariates[cell[used]], names, f"{rows.name}, among the areas and periods with an estimate")
    named_by = f"{as_text(area)},{time}"
    transform.require_in_range(rows, estimate, formula.response, named_by)
    errors = uncertainty.read(rows, estimate, transform, np.zeros(len(rows), dtype=int), named_by)
    predicted = int(known.sum() - used.sum())
    if predicted:
        rows.notify(f"no direct estimate for {predicted:,} of {len(cells):,} area-periods; the model predicts those.")

    direct, direct_se = np.full((2, len(cells), 1), np.nan)
    direct[cell, 0] = estimate
    direct_se[cell, 0] = np.sqrt(errors.own)
    count = np.bincount(cell, minlength=len(cells))
    return CellEstimates(
        response=formula.response,
        transform=transform,
        is_smoothed=uncertainty.sizes is not None,
        layout=Layout(Keys(cells.areas.codes, periods.names), [transform.quantity], count, direct, direct_se),
        steps=steps,
        error_correlation=by_lag,
        coefficient_names=names,
        covariates=covariates,
        cell=cell[used],
        estimate=estimate[used],
        variance=errors.modelled[used],
        controlled=errors.controlled[used],
    )


def _error_correlation(given: str | float | Sequence[float] | None) -> Sequence[float]:
    if given is None:
        return ()
    return number_list([given] if isinstance(given, int | float) else given, "--error-correlation")


def _read_population(inputs: Inputs, request: AreaRequest, time: str) -> Table:
    """It has one row an area or, if it has the column of periods, one an area and period."""
    assert request.population is not None
    population = inputs.read("population", request.population)
    keys = [request.area, time] if population.find(time) else [request.area]
    population = population.complete(codes=keys)
    require_one_row_each(population, keys, f"Keep one, or give the periods in a column named '{time}'.")
    return population


def _require_enough(rows: Table, estimates: Floats, areas: int, columns: int) -> None:
    if areas < _FEWEST_AREAS or len(estimates) < columns + 2:
        raise InputError(
            f"{rows.name}: {counted(len(estimates), 'estimate')} in {counted(areas, 'area')} are too few. With "
            f"{counted(columns, 'design column')}, at least {columns + 2} in {_FEWEST_AREAS} areas are needed."
        )
    if np.ptp(estimates) == 0:
        raise InputError(f"{rows.name}: the response is constant, so there is nothing to model.")
