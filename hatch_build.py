"""Builds the native kernels into a wheel or, for an editable install, into the source tree."""

import runpy
import shutil
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelsHook(BuildHookInterface):
    """Without a working compiler the install goes on, and tsjax uses its portable code."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        script = runpy.run_path(str(Path(self.root, "tsjax", "native", "build.py")))
        self._scratch, is_editable = tempfile.mkdtemp(), version == "editable"
        try:
            libraries = script["build"](script["HERE"] if is_editable else Path(self._scratch))
        except script["BuildError"] as error:
            self.app.display_warning(f"tsjax is installed without its native kernels. {error}")
            return
        if not is_editable:
            build_data["force_include"] |= {str(x): f"tsjax/native/{x.name}" for x in libraries}
            # The libraries don't link to Python, so one wheel serves all its versions.
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._scratch)
