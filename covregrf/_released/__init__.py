"""Code that exists only to open what earlier releases pickled.

Here, modules that have moved keep their old names. `models` converts the fitted estimators.
"""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "covregrf._covreg": "covregrf._estimators.covreg",
    "covregrf._forest": "covregrf._estimators.covregrf",
    "covregrf._inference.regions": "covregrf._estimators.regions",
    "covregrf._likelihood.additive": "covregrf._regression.additive",
    "covregrf._likelihood.trends": "covregrf._released.trends",
    "covregrf._pooled": "covregrf._estimators.pooled",
    "covregrf._regions": "covregrf._estimators.regions",
    "covregrf._significance": "covregrf._inference.significance",
}


class _Moved(ModuleType):
    """An old module, which imports the new one when a pickle asks it for a class."""

    def __getattr__(self, name: str) -> object:
        if not name[0].isupper():  # tools that walk sys.modules must not set off an import
            raise AttributeError(name)
        return getattr(import_module(_MOVED[self.__name__]), name)


sys.modules.update({old: _Moved(old) for old in _MOVED})
