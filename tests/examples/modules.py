"""Imports the scripts of an example. Several examples have a `run` or a `history`, so none stays imported."""

import importlib
import sys

import pytest


def scripts(folder, *names):
    before = set(sys.modules)
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder)
            return [importlib.import_module(name) for name in names]
    finally:
        for name in {path.stem for path in folder.glob("*.py")} - before:
            sys.modules.pop(name, None)
