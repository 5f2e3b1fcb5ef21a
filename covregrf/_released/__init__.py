"""Code that exists only to open what earlier releases pickled.

A pickle names each class's module, so here the modules that have moved keep their old names.
`models` converts the attributes of fitted estimators.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old module or package, and its home today. The modules in a package move with it.
_MOVED = {
    "_covreg": "_paper.covreg",
    "_estimators.covreg": "_paper.covreg",
    "_estimators.covregrf": "_paper.forest",
    "_estimators.pooled": "_paper.pooled",
    "_forest": "_paper.forest",
    "_inference": "_significance",
    "_inference.regions": "_estimators.regions",
    "_inference.significance": "_significance.result",
    "_likelihood": "_beyond.likelihood",
    "_likelihood.additive": "_beyond.regression.additive",
    "_likelihood.means": "_beyond.regression.means",
    "_likelihood.trends": "_released.trends",
    "_pooled": "_paper.pooled",
    "_regions": "_estimators.regions",
    "_regression": "_beyond.regression",
    "_regression.kernel_means": "_beyond.regression.means",
}


class _Moved:
    """Find and load an old module, as a view of the module that took its place."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        moved = [part for part in _MOVED if f"{old}.".startswith(f"{part}.")]
        if package != "covregrf" or not moved:
            return None
        part = max(moved, key=len)
        home = f"covregrf.{_MOVED[part]}{old.removeprefix(part)}"
        return ModuleSpec(name, self, loader_state=home, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module, home = ModuleType(spec.name), import_module(spec.loader_state)
        vars(module).update({key: value for key, value in vars(home).items() if key[:2] != "__"})
        return module

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ == "covregrf._likelihood":  # which was a single module in format 1
            vars(module)["LikelihoodForest"] = import_module("covregrf").LikelihoodForest


# It goes first, as an old folder's leftover __pycache__ would otherwise pass for a package.
sys.meta_path.insert(0, _Moved())
