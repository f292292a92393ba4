"""Threads, forks and interrupts."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sics import SICS, RefinedSICS, datasets
from sklearn.base import clone

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore::sics.GaussianComponentWarning",
    "ignore:.*fork.*",
)
MODELS = [SICS(2, 4, max_iter=50), SICS(2, 4, scatter="fobi", max_iter=50), RefinedSICS(2)]


def sample(n=900, p=9):
    X = datasets.make_sparse_ica(n, p, 4).X
    X[::60] += 1e4
    return X


def fingerprint(model, X):
    model = clone(model).fit(X)
    return model.components_.tobytes(), model.location_.tobytes()


@pytest.mark.parametrize("shape", [(900, 9), (6000, 5), (700, 210)])
@pytest.mark.parametrize("model", MODELS)
def test_bitwise_equal_for_any_n_jobs(model, shape):
    X = sample(*shape) if shape[1] < 100 else np.random.default_rng(0).laplace(size=shape)
    assert len({fingerprint(clone(model).set_params(n_jobs=j), X) for j in (1, 2, 3, 7)}) == 1


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_children_of_a_process_that_has_fitted(method):
    X = sample()
    expected = [fingerprint(model, X) for model in MODELS]
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert (
            pool.starmap_async(fingerprint, [(model, X) for model in MODELS]).get(120) == expected
        )


def test_concurrent_threads():
    X = sample()
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(fingerprint, MODELS * 6, [X] * 6 * len(MODELS)))
    assert results == [fingerprint(model, X) for model in MODELS] * 6
