"""Optional dependencies, imported on use."""

import importlib
from typing import Any

_EXTRAS = {
    "matplotlib": "plot",
    "networkx": "graph",
    "dask": "dask",
    "distributed": "dask",
    "mne": "mne",
    "anndata": "anndata",
}


def import_extra(module: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = f" (it is also the extra sics[{_EXTRAS[package]}])" if package in _EXTRAS else ""
        raise ImportError(f"This needs {package}{extra}. Run: pip install {package}") from error
