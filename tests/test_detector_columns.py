"""Levels, repeated rows and exact relations, each taken for what they are."""

import numpy as np
import pandas as pd
import pytest
from sics import DataWarning, OutlierDetector
from test_detector_rates import factors, flags

pytestmark = pytest.mark.filterwarnings("ignore:X has rank")


@pytest.mark.parametrize("kind", ["five levels", "flag", "code"])
def test_a_harmless_category_costs_no_recall(kind):
    bad, results = np.arange(3000) < 30, []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = factors(rng, 3000)
        X[np.arange(30), rng.integers(8, size=30)] += 4
        code = rng.choice(5, 3000, p=[0.6, 0.25, 0.1, 0.03, 0.02])
        more = {"five levels": np.eye(5)[code], "flag": rng.random(3000) < 0.1, "code": code}[kind]
        flagged = flags(np.c_[X, more])
        results.append([flags(X)[bad].mean(), flagged[bad].mean()])
        assert 0.01 < flagged[~bad].mean() < 0.03
    alone, beside = np.mean(results, axis=0)
    assert beside >= alone - 0.02 > 0.9


@pytest.mark.parametrize("n_components", ["auto", 2])
def test_each_level_has_its_own_mean_and_spread(n_components):
    rng = np.random.default_rng(0)
    code = rng.choice(4, 12_000, p=[0.4, 0.35, 0.15, 0.1])
    X = factors(rng, 12_000) * np.array([1, 1, 2.5, 1])[code, None]
    X = np.c_[X + 20 * rng.normal(size=(4, 8))[code], code]
    model, new = OutlierDetector(n_components).fit(X[:4000]), X[4000:]
    flagged = model.predict(new) == -1
    assert all(0.005 < flagged[code[4000:] == level].mean() < 0.05 for level in range(4))
    new[:, -1] = (new[:, -1] + 1) % 4
    assert np.mean(model.predict(new) == -1) > 0.95


@pytest.mark.parametrize("n_levels", [4, 11, 40])
def test_the_number_of_a_machine_is_a_group_and_can_be_at_fault(n_levels):
    rng = np.random.default_rng(0)
    machine = rng.integers(n_levels, size=6000)
    X = np.c_[machine, factors(rng, 6000) + 8 * rng.normal(size=(n_levels, 8))[machine]]
    model, new = OutlierDetector().fit(X[:3000]), X[3000:]
    assert 0.01 < np.mean(model.predict(new) == -1) < 0.04
    new = new[model.p_values(new) > 0.1][:100]
    for wrong in ((new[:, 0] + 1) % n_levels, np.full(100, 99)):
        reasons = model.explain(np.c_[wrong, new[:, 1:]])
        assert list(reasons.values()) == [{"x0": shift} for shift in wrong - new[:, 0]]


@pytest.mark.parametrize("discount", [0, 0.1])
def test_a_product_of_two_levels(discount):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        count, price = rng.poisson(2, 8000) + 1, rng.choice([4.99, 9.99, 19.99, 49.99, 99], 8000)
        total = count * price * rng.uniform(1 - discount, 1, 8000)
        assert flags(np.c_[count, price, total]).mean() < 0.04


@pytest.mark.parametrize("share", [0.05, 0.25])
def test_flags_that_come_together_are_one_level(share):
    rng = np.random.default_rng(0)
    signs = (rng.random((2000, 1)) < share) ^ (rng.random((2000, 5)) < 0.01)
    assert 0.01 < flags(np.c_[signs, rng.random((2000, 5)) < 0.5]).mean() < 0.04


def test_an_unseen_level_is_flagged_beside_counts_that_often_reach_new_values():
    rng = np.random.default_rng(0)
    X = np.c_[rng.choice([1, 3, 5], 500, p=[0.6, 0.39, 0.01]), rng.poisson(0.7, (500, 20))]
    assert np.all(OutlierDetector().fit(X).predict(np.c_[np.full(500, 2), X[:, 1:]]) == -1)


def test_a_state_is_known_in_single_precision_and_explains_a_row_near_it():
    X = factors(np.random.default_rng(0), 2000) + 50
    X[::2] = 20.1
    model = OutlierDetector().fit(X)
    assert np.all(model.predict(X[::2].astype("float32")) == 1)
    assert model.explain(X[:1] + 5 * np.eye(8)[2]) == {0: {"x2": pytest.approx(5)}}


def test_defects_that_share_a_level_are_no_group():
    rng, bad = np.random.default_rng(0), np.arange(3000) % 10 == 0
    X = np.c_[factors(rng, 3000), rng.random((3000, 3)) < np.where(bad, 0.6, 0.05)[:, None]]
    X[bad, :8] += 8 * rng.normal(size=8)
    assert flags(X)[bad].all()


@pytest.mark.parametrize("share", [0.01, 0.2])
def test_a_sentinel_among_grades_is_no_level(share):
    rng = np.random.default_rng(0)
    X, bad = np.c_[factors(rng, 2000), rng.integers(1, 6, (2000, 2))], rng.random(2000) < share
    X[bad, 9] = -999
    reasons = OutlierDetector().fit(X).explain(X)
    assert all(next(iter(reasons[i])) == "x9" for i in np.flatnonzero(bad))
    assert len(reasons) - bad.sum() < 0.04 * 2000


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize(("share", "mean"), [(0.3, 0), (0.55, 0), (0.8, 0), (0.4, 50), (0.95, 50)])
def test_idle_rows_are_ordinary_and_leave_the_others_their_rate(share, mean, gaps):
    rng, idle = np.random.default_rng(0), np.arange(12_000) % 100 < 100 * share
    X = np.where(idle[:, None], 0, rng.normal(size=(12_000, 6)) @ rng.normal(size=(6, 6)) + mean)
    X = np.c_[X, X[:, 0] / 3 + X[:, 1]]
    X[rng.random(X.shape) < gaps] = np.nan
    flagged = OutlierDetector(missing="estimate").fit(X[:8000]).predict(X) == -1
    assert not flagged[idle].any()
    assert 0.01 < flagged[~idle].mean() < 0.04


def test_idle_sensors_beside_a_running_one():
    rng, idle = np.random.default_rng(0), np.arange(3000) % 5 > 0
    X = np.c_[factors(rng, 3000, 20) * ~idle[:, None], rng.normal(size=3000)]
    assert 0.01 < flags(X).mean() < 0.04


def test_copies_are_held_out_together():
    shares = []
    for seed in range(6):
        X = factors(np.random.default_rng(seed), 3400, 30)
        model = OutlierDetector().fit(np.tile(X[:400], (3, 1)))
        shares.append(np.mean(model.predict(X[400:]) == -1))
    assert 0.01 < np.mean(shares) < 0.04


def ledger(n=3000):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
    shifts = pd.DataFrame(np.eye(3)[rng.integers(3, size=n)], columns=["early", "late", "night"])
    more = {"errors": 0.0, "total": X.a + X.b, "line": rng.choice([1, 2, 4], n)}
    return X.assign(**more, **shifts, hour=rng.integers(24, size=n))


@pytest.fixture(scope="module")
def fitted():
    with pytest.warns(DataWarning, match="A row that breaks this will be flagged"):
        return OutlierDetector(missing="estimate").fit(ledger()[:2000]), ledger()[2000:]


@pytest.mark.parametrize(
    ("column", "shift"),
    [("errors", 1e6), ("errors", 1e-3), ("total", 1000), ("a", -50), ("line", 0.4), ("hour", 0.3)],
)
def test_a_break_is_flagged_and_put_down_to_its_column(fitted, column, shift):
    model, new = fitted
    ordinary = np.flatnonzero(model.predict(new) == 1)
    new = new.assign(**{column: new[column] + shift})
    reasons = model.explain(new)
    assert len(reasons) == len(new)
    assert not model.p_values(new).any()
    assert all(reasons[i] == pytest.approx({column: shift}, rel=1e-6) for i in ordinary)


def test_a_slight_break_names_all_that_could_have_made_it(fitted):
    model, new = fitted
    new = new[model.p_values(new) > 0.1]
    for reasons in model.explain(new.assign(total=new.total + 0.01)).values():
        assert reasons == pytest.approx({"total": 0.01, "a": -0.01, "b": -0.01}, rel=1e-6)
    reasons = model.explain(new.assign(early=0, late=0, night=0))
    assert len(reasons) == len(new)
    assert all({*names} == {"early", "late", "night"} for names in reasons.values())


def test_rounding_and_missing_cells_break_nothing(fitted):
    model, new = fitted
    expected = model.predict(new) == -1
    assert 0.01 < expected.mean() < 0.04
    for same in (new.astype("float32"), new.round(6), new.assign(a=np.nan, errors=np.nan)):
        assert np.array_equal(model.predict(same) == -1, expected)
    assert np.all(model.predict(new.assign(c=np.nan, total=new.total + 1)) == -1)


def test_a_rounded_total_keeps_the_rate():
    parts = np.random.default_rng(0).lognormal(5, 1, size=(6000, 3))
    for digits in ("{:.2f}", "{:.5e}"):
        X = np.vectorize(lambda v, f=digits: float(f.format(v)))(np.c_[parts, parts.sum(axis=1)])
        assert 0.01 < np.mean(OutlierDetector().fit(X[:2000]).predict(X[2000:]) == -1) < 0.04


@pytest.mark.parametrize("share", [0.002, 0.1, 0.3])
def test_breaks_among_the_fitted_rows_are_flagged(share):
    X, bad = ledger(), np.random.default_rng(1).random(3000) < share
    X.loc[bad, "total"] += 0.5
    reasons = OutlierDetector().fit(X).explain(X)
    assert all({*reasons[i]} & {"a", "b", "total"} for i in np.flatnonzero(bad))
    assert 0.01 < (len(reasons) - bad.sum()) / (~bad).sum() < 0.04


def test_a_relation_that_many_rows_break_is_none():
    X = ledger()
    X["total"] += np.random.default_rng(1).normal(size=3000) * (np.arange(3000) % 5 < 2)
    assert flags(X).mean() < 0.06


def test_a_level_seen_once_is_as_odd_as_one_never_seen():
    X = ledger()
    X.loc[7, "line"] = 3
    model = OutlierDetector().fit(X)
    assert list(model.explain(X)[7]) == ["line"]
    assert np.all(model.predict(X.assign(line=2.5)) == -1)


def test_more_components_than_columns_of_many_values():
    X = np.c_[factors(np.random.default_rng(0), 1000, 2), np.arange(1000) % 3]
    model = OutlierDetector(3).fit(X)
    assert np.linalg.matrix_rank(model.components_) == 3
    assert 0.01 < np.mean(model.predict(X) == -1) < 0.04
