"""Let a plug-in import modules from its own folder, such as a `helpers.py`, as they are now.

Python imports a module once in each process. So what the plug-ins of one run have imported from
their folders is forgotten when the next run begins. Otherwise an edited module, or another
folder's module of the same name, would never be read.
"""

import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType

from mixliu_cli.plugins.helpers import Helpers


class PluginImports:
    """Tracks what plug-ins have added to `sys.path` and `sys.modules`, to undo it next run."""

    def __init__(self) -> None:
        self._lock, self._reading = threading.RLock(), ""
        self._folders: list[str] = []
        self._modules: set[str] = set()

    @contextmanager
    def loading(self, module: ModuleType, helpers: Helpers, reading: str) -> Iterator[None]:
        """Set up imports while a plug-in file is being executed as `module`.

        Its folder becomes importable, and the user's modules there are read anew. `reading`
        identifies the run: when it changes, whatever the earlier run's plug-ins imported is
        forgotten.
        """
        folder = helpers.folder
        with self._lock:
            if reading != self._reading:
                self._forget()
                self._reading = reading
            if str(folder) not in sys.path:
                sys.path.append(str(folder))
                self._folders.append(str(folder))
            sys.modules[module.__name__] = module  # dataclasses look their module up
            self._modules.add(module.__name__)
            callers = self._set_aside(helpers)
            before = set(sys.modules)
            try:
                yield
            finally:
                new = set(sys.modules) - before
                self._modules |= {name for name in new if _lies_in(folder, name)}
                self._modules -= callers.keys()
                sys.modules.update(callers)

    def _set_aside(self, helpers: Helpers) -> dict[str, ModuleType]:
        """Make Python read a plug-in's helper modules from their source again, not from a cache.

        Helpers that the calling program had imported itself are taken out of `sys.modules` and
        returned, so that they can be put back.
        """
        callers = {}
        for name, helper in helpers.modules.items():
            # Python would trust its compiled copy after an edit of equal length in the same second.
            with suppress(OSError):
                Path(cache_from_source(str(helper.path))).unlink()
            if name not in sys.modules:
                self._modules.add(name)  # a function may import it later
            elif name not in self._modules and _comes_from(sys.modules[name], helper.path):
                callers[name] = sys.modules.pop(name)
        return callers

    def _forget(self) -> None:
        for name in self._modules:
            sys.modules.pop(name, None)
        sys.path[:] = [entry for entry in sys.path if entry not in self._folders]
        self._folders, self._modules = [], set()
        importlib.invalidate_caches()


def _comes_from(module: ModuleType, path: Path) -> bool:
    return Path(getattr(module, "__file__", None) or "").absolute() == path


def _lies_in(folder: Path, name: str) -> bool:
    """Tell whether an imported module is a file in this folder, or part of a package there."""
    top = name.partition(".")[0]
    if top == __name__.partition(".")[0]:  # a plug-in may lie beside mixliu itself
        return False
    spec = getattr(sys.modules.get(top), "__spec__", None)
    places = (spec.submodule_search_locations or [spec.origin]) if spec else []
    return any(place and Path(place).absolute().parent == folder for place in places)


IMPORTS = PluginImports()
