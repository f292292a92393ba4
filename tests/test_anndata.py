"""`sics.anndata.factors` on real AnnData objects."""

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from planted import counts
from scipy.sparse import csc_matrix, csr_matrix
from sics import FactorSICS, InputError, RefinedSICS
from sics.anndata import factors

COUNTS = csr_matrix(counts().X, dtype=np.float32)


@pytest.fixture
def adata():
    (n, p), frame = COUNTS.shape, pd.DataFrame
    obs, var = frame(index=[f"c{i}" for i in range(n)]), frame(index=[f"g{j}" for j in range(p)])
    return anndata.AnnData(COUNTS.copy(), obs, var, layers={"log": COUNTS.log1p()})


def assert_holds_the_fit_of(X, adata, key="sics", columns=slice(None)):
    model, mixing = FactorSICS().fit(X), np.zeros((adata.n_vars, 3))
    mixing[columns] = model.mixing_
    np.testing.assert_allclose(adata.obsm[f"X_{key}"], model.transform(X), atol=1e-7)
    np.testing.assert_allclose(adata.varm[key], mixing, atol=1e-7)
    np.testing.assert_allclose(adata.uns[key]["variance_ratio"], model.explained_variance_ratio_)


@pytest.mark.parametrize(
    "store", [csr_matrix, csc_matrix, csr_matrix.toarray, lambda X: da.from_array(X.toarray(), 250)]
)
def test_the_fit_is_written_and_named(adata, store):
    adata.X = store(COUNTS)
    model = factors(adata)
    assert_holds_the_fit_of(COUNTS, adata)
    assert " g41 " in adata.uns["sics"]["summary"]
    np.testing.assert_allclose(model.transform(adata), adata.obsm["X_sics"], atol=1e-7)


def test_layers_masks_and_keys(adata):
    adata.var["highly_variable"], adata.var["few"] = np.arange(500) % 5 > 0, np.arange(500) < 200
    factors(adata, layer="log", key_added="log")
    columns = np.flatnonzero(adata.var["highly_variable"])
    assert_holds_the_fit_of(COUNTS.log1p()[:, columns], adata, "log", columns)
    for mask, columns in (None, slice(None)), ("few", slice(200)), (adata.var["few"], slice(200)):
        factors(adata, mask_var=mask)
        assert_holds_the_fit_of(COUNTS[:, columns], adata, columns=columns)
    assert (COUNTS != adata.X).nnz == 0


@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_a_view_gets_the_results_and_its_parent_does_not(adata):
    view = adata[100:, :300]
    factors(view, layer="log")
    assert_holds_the_fit_of(COUNTS.log1p()[100:, :300], view)
    assert not any([adata.obsm, adata.varm, adata.uns])


@pytest.mark.parametrize("dense", [False, True])
def test_results_survive_saving_and_a_backed_file_is_fitted(adata, dense, tmp_path):
    adata.X = COUNTS.toarray() if dense else COUNTS
    factors(adata, mask_var=np.ones(500, dtype=bool), random_state=0, n_jobs=None)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert_holds_the_fit_of(COUNTS, read)
    assert read.uns["sics"]["summary"] == adata.uns["sics"]["summary"]
    assert read.uns["sics"]["params"]["false_discovery_rate"] == 0.05

    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    factors(backed, key_added="again")
    assert_holds_the_fit_of(COUNTS, backed, "again")
    backed.file.close()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "raw"}, r"\['log'\]"),
        ({"mask_var": "chosen"}, "no column 'chosen'"),
        ({"mask_var": np.arange(500)}, "True or False"),
        ({"key_added": "a/b"}, "slash"),
        ({"n_components": -1}, "n_components"),
    ],
)
def test_a_refused_call_writes_nothing(adata, options, message):
    with pytest.raises(InputError, match=message):
        factors(adata, **options)
    assert not any([adata.obsm, adata.varm, adata.uns])


def test_the_refined_estimator_points_here(adata):
    with pytest.raises(InputError, match=r"sics\.anndata\.factors"):
        RefinedSICS().fit(adata)
