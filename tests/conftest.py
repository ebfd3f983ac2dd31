import os

import pytest
from hypothesis import settings

from sae_stan.engines.finding_cmdstan import find_cmdstan
from sae_stan.errors import RunError

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("cmdstan"):
        try:
            find_cmdstan()
        except RunError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{error} `make cmdstan` installs one.")
