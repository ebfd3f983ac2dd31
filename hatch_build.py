"""Put every Stan program in the wheel, already translated for the embedded engine."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class TranslatePrograms(BuildHookInterface):
    _scratch: tempfile.TemporaryDirectory[str] | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # its templates can change at any time
            return
        sys.path.insert(0, self.root)
        from sae_stan.engines.base import TRIAL_PROGRAM
        from sae_stan.engines.translated import ARCHIVE, write_archive
        from sae_stan.fitting.programs import every_program

        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        archive = Path(self._scratch.name, ARCHIVE.name)
        try:
            write_archive([TRIAL_PROGRAM, *every_program().values()], archive)
        except (RuntimeError, OSError) as error:
            # Where a policy blocks the translator, the package is still of use with CmdStan.
            self.app.display_warning(f"The wheel holds no translated programs: {error}")
        else:
            build_data["force_include"][str(archive)] = f"sae_stan/engines/{ARCHIVE.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self._scratch is not None:
            self._scratch.cleanup()
