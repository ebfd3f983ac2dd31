"""The stored draws, and their form as ArviZ netCDF."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.results.layout import Keys

_WHOLE_NUMBERS = {"diverging": bool, "tree_depth": int, "n_steps": int}


@dataclass(frozen=True)
class Draws:
    keys: Keys
    quantities: Sequence[str]
    estimates: Floats  # (chain, draw, row, quantity)
    parameter_names: Sequence[str]
    parameters: Floats  # (chain, draw, parameter)
    statistics: Mapping[str, Floats]  # (chain, draw)

    @property
    def pooled(self) -> Floats:
        """The estimates as (draw, row, quantity), the chains one after another."""
        return self.estimates.reshape(-1, *self.estimates.shape[2:])

    def groups(self) -> dict[str, Any]:
        """ArviZ's groups, as xarray data sets. Labels are coordinates, so any text will do."""
        import xarray

        chains, length = self.estimates.shape[:2]
        position = {"chain": np.arange(chains), "draw": np.arange(length)}
        rows = {"area": self.keys.areas}
        estimates = self.estimates
        if self.keys.periods is not None:
            rows["time"] = self.keys.periods
            estimates = self.keys.by_period(estimates, axis=2)
        labels = rows | {"quantity": self.quantities, "parameter": self.parameter_names}
        posterior = xarray.Dataset(
            {
                "estimates": (("chain", "draw", *rows, "quantity"), estimates),
                "parameters": (("chain", "draw", "parameter"), self.parameters),
            },
            position | {name: np.array(values, dtype=str) for name, values in labels.items()},
        )
        statistics: dict[str, Any] = {
            name: (("chain", "draw"), values.astype(_WHOLE_NUMBERS.get(name, float)))
            for name, values in self.statistics.items()
        }
        return {"posterior": posterior, "sample_stats": xarray.Dataset(statistics, position)}

    def write(self, path: Path) -> None:
        import h5netcdf
        from xarray.backends import H5NetCDFStore

        # Built in memory: HDF5 cannot close a file cleanly once the disk is full.
        buffer = io.BytesIO()
        with h5netcdf.File(buffer, "w") as file:
            for name, group in self.groups().items():
                # Beside Dask, `to_netcdf` would ask the cluster for a lock on the buffer, and fail.
                group.dump_to_store(H5NetCDFStore(file, group=name, mode="w", lock=False))
        path.write_bytes(buffer.getbuffer())

    @classmethod
    def read(cls, content: bytes) -> Draws:
        """From memory, since HDF5 locks a file that it opens, and some network shares have no locks."""
        import xarray

        posterior = xarray.load_dataset(io.BytesIO(content), group="posterior", engine="h5netcdf")
        statistics = xarray.load_dataset(io.BytesIO(content), group="sample_stats", engine="h5netcdf")
        periods = [str(period) for period in posterior["time"].values] if "time" in posterior.coords else None
        estimates = posterior["estimates"].values
        return cls(
            keys=Keys([str(code) for code in posterior["area"].values], periods),
            quantities=[str(name) for name in posterior["quantity"].values],
            estimates=estimates.reshape(*estimates.shape[:2], -1, estimates.shape[-1]),
            parameter_names=[str(name) for name in posterior["parameter"].values],
            parameters=posterior["parameters"].values,
            statistics={str(name): values.values.astype(float) for name, values in statistics.items()},
        )
