"""What a small fit costs besides its sampling, against importing ArviZ."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measure import SAE_STAN, cost_of, print_heading, print_row
from sae_stan.resources import DATA

_CORN = [*SAE_STAN, "fit", "unit", DATA / "corn.csv", "--population", DATA / "corn_counties.csv", "--area", "county"]
_CORN += ["--formula", "corn_ha ~ corn_pixels + soy_pixels", "--size", "segments", "--model", "normal"]
_CORN += ["--engine", "embedded", "--seed", "1"]
COMMANDS = {
    '`python -c "import arviz"`': [sys.executable, "-c", "import arviz"],
    "`sae-stan --help`": [*SAE_STAN, "--help"],
    "corn `normal`, printed": _CORN,
    "the same, with `--out --no-report`": [*_CORN, "--out", "plain", "--overwrite", "--no-report"],
    "the same, with its report": [*_CORN, "--out", "whole", "--overwrite"],
}


def run(repeats: int, only: str) -> None:
    print_heading("Whole commands, sampling included.", "command", "CPU s", "times `import arviz`")
    with tempfile.TemporaryDirectory() as scratch:
        # In turns, so that a busy spell slows all alike. The first turn fills the caches.
        turns = [[cost_of(command, Path(scratch)).cpu for command in COMMANDS.values()] for _ in range(repeats + 1)]
    seconds = [median(times) for times in zip(*turns[1:], strict=True)]
    for name, each in zip(COMMANDS, seconds, strict=True):
        print_row(name, each, each / seconds[0])
