"""`FactorSICS` on an AnnData, as scanpy's tools work. This needs the extra ``sics[anndata]``."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from sics._errors import InputError
from sics._estimators.factor import FactorSICS
from sics._input.frames import is_chunked
from sics._input.matrices import loaded
from sics._runtime.extras import import_extra
from sics._typing import Mask

__all__ = ["factors"]


def factors(
    adata: Any,
    *,
    layer: str | None = None,
    mask_var: Any = ...,
    key_added: str = "sics",
    **options: Any,
) -> FactorSICS:
    """Fit `FactorSICS` to an AnnData, and store the sources in it.

    With the default `key_added`, this writes

    - ``obsm["X_sics"]``, the scores, of shape (n_obs, k);
    - ``varm["sics"]``, the mixing, of shape (n_vars, k), which is zero outside each source's genes;
    - ``uns["sics"]``, with ``params``, ``variance_ratio`` and the text of the ``summary``.

    As always in AnnData, a view becomes a copy when it is written to, and its parent is unchanged.

    Parameters
    ----------
    adata : anndata.AnnData
        Its matrix may be dense, sparse, on Dask, or backed by a file, which is then loaded.
    layer : str, optional
        The layer to use in place of ``adata.X``.
    mask_var : array of bool, str or None
        The variables to use, or the column of ``adata.var`` that marks them. The default is the
        column "highly_variable" if there is one, and `None` is all variables.
    key_added : str
    **options
        Those of `FactorSICS`.

    Returns
    -------
    FactorSICS
        Fitted to the variables that were used, whose names its summary and plots show.

    Examples
    --------
    >>> from anndata import AnnData
    >>> rng = np.random.default_rng(0)
    >>> adata = AnnData(rng.normal(size=(300, 1000)))
    >>> adata.X[:30, :20] += 3
    >>> _ = factors(adata)
    >>> adata.obsm["X_sics"].shape
    (300, 1)
    """
    anndata = import_extra("anndata")
    if not isinstance(adata, anndata.AnnData):
        raise InputError(
            f"adata must be an AnnData, not {type(adata).__name__}. For a table, use FactorSICS."
        )
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise InputError(f"key_added must be a name with no slash, not {key_added!r}.")
    if layer is not None and layer not in adata.layers:
        known = [name for name in adata.layers if name is not None]
        raise InputError(f"adata has no layer {layer!r}. Its layers are {known}.")
    if mask_var is ...:
        mask_var = "highly_variable" if "highly_variable" in adata.var else None
    mask = _mask(adata, mask_var)
    X = loaded(adata.X if layer is None else adata.layers[layer])
    X = X if mask.all() else X[:, np.flatnonzero(mask)]

    model = FactorSICS(**options).fit(anndata.AnnData(X, var=adata.var.loc[mask, []]))
    scores = model._without_names().set_output(transform="default").transform(X)
    mixing = np.zeros((adata.n_vars, model.n_components_))
    mixing[mask] = model.mixing_
    params = model.get_params() | {"layer": layer, "mask_var": mask_var}
    adata.obsm[f"X_{key_added}"] = scores.compute() if is_chunked(scores) else scores
    adata.varm[key_added] = mixing
    adata.uns[key_added] = {
        # What every format and version of AnnData can write.
        "params": {name: value for name, value in params.items() if isinstance(value, str | Real)},
        "variance_ratio": model.explained_variance_ratio_.copy(),
        "summary": str(model.summary()),
    }
    return model


def _mask(adata: Any, mask_var: Any) -> Mask:
    if mask_var is None:
        return np.ones(adata.n_vars, dtype=bool)
    if isinstance(mask_var, str) and mask_var not in adata.var:
        raise InputError(f"adata.var has no column {mask_var!r}. Pass mask_var=None to use all.")
    mask = np.asarray(adata.var[mask_var] if isinstance(mask_var, str) else mask_var)
    if mask.dtype != bool or mask.shape != (adata.n_vars,) or not mask.any():
        raise InputError(
            f"mask_var must have True or False for each of the {adata.n_vars} variables, and some "
            f"True, but it has the type {mask.dtype} and the shape {mask.shape}."
        )
    return mask
