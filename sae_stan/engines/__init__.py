"""Two ways to run the same Stan program with Stan's NUTS."""

from __future__ import annotations

from sae_stan.engines.base import TRIAL_PROGRAM, BuildError, Engine
from sae_stan.errors import RunError
from sae_stan.progress import Progress


def choose_engine(name: str) -> Engine:
    """`auto` is CmdStan where one is found, and the embedded engine otherwise."""
    if name != "embedded":
        from sae_stan.engines.cmdstan import CmdStan
        from sae_stan.engines.finding_cmdstan import find_cmdstan

        try:
            return CmdStan(find_cmdstan(), retries=name != "auto")
        except RunError:
            if name == "cmdstan":
                raise
    try:
        from sae_stan.engines.embedded import Embedded
    except (ImportError, OSError) as error:
        raise RunError(
            f"The embedded engine cannot be loaded ({error}). Install stanli again, or use --engine cmdstan."
        ) from error
    return Embedded()


def cmdstan_fault(progress: Progress, *, afresh: bool = False) -> str | None:
    """Why the CmdStan that was found cannot build and start a program, or None if it can."""
    from sae_stan.engines.cache import cache_key, discard_executable
    from sae_stan.engines.cmdstan import CmdStan
    from sae_stan.engines.finding_cmdstan import find_cmdstan

    engine = CmdStan(find_cmdstan())
    earlier = engine.failed_build.cause()
    if earlier and not afresh:
        return earlier
    if earlier:  # only a real compile can show that the fault has gone
        discard_executable(cache_key(TRIAL_PROGRAM, engine.cpp_options, engine.installation))
    try:
        engine.executable(TRIAL_PROGRAM, progress)
    except BuildError as error:
        return str(error)
    return None
