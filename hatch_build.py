"""Builds the optional C extension. Where that fails, the package is installed without it."""

import shutil
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension

SOURCE = Path("ltlguard/instrument/_speedups.c")


class Speedups(BuildHookInterface):
    def initialize(self, version, build_data):
        self._directory = tempfile.TemporaryDirectory()
        try:
            built = self._compile()
        except (Exception, SystemExit) as error:
            self.app.display_warning(f"ltlguard will run without its C extension: {error}")
            return
        path = SOURCE.with_name(built.name)
        if version == "editable":
            # Writing into it would crash whoever has loaded it.
            Path(self.root, path).unlink(missing_ok=True)
            shutil.copy(built, Path(self.root, path))
        else:
            build_data["force_include"][str(built)] = path.as_posix()
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        self._directory.cleanup()

    def _compile(self):
        extension = Extension(SOURCE.stem, [str(Path(self.root, SOURCE))])
        command = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = self._directory.name
        command.ensure_finalized()
        command.run()
        return Path(command.get_ext_fullpath(extension.name))
