"""Let pickles find the classes whose modules have moved since a release."""

import sys
from importlib import import_module

_MOVED = {
    "covregrf._covreg": "covregrf._estimators.covreg",
    "covregrf._forest": "covregrf._estimators.covregrf",
    "covregrf._pooled": "covregrf._estimators.pooled",
    "covregrf._regions": "covregrf._inference.regions",
    "covregrf._significance": "covregrf._inference.significance",
}
sys.modules.update({old: import_module(new) for old, new in _MOVED.items()})
