"""Two ways to run the same Stan program with Stan's NUTS."""

from __future__ import annotations

from sae_stan.engines.base import Engine
from sae_stan.errors import RunError


def choose_engine(name: str) -> Engine:
    """`auto` is CmdStan where a usable one is found, and the embedded engine otherwise."""
    if name != "embedded":
        from sae_stan.engines.cmdstan import CmdStan
        from sae_stan.engines.installation import find_cmdstan

        try:
            return CmdStan(find_cmdstan())
        except RunError:
            if name == "cmdstan":
                raise
    from sae_stan.engines.embedded import Embedded

    return Embedded()
