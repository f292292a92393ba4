import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracles import huber_weight, row_error, t_weight
from sics import SICS, RefinedSICS, datasets, metrics, scatter
from sics.experiments import _competitors, breakdown, run, sensitivity_curve
from sics.experiments.__main__ import main
from sics.experiments._catalogue import STUDIES

DATA = Path(__file__).parent / "data"


def points(result):
    return {(point.kind, point.quantity): point for point in result.points}


@pytest.mark.parametrize("p", [5, 9])
@pytest.mark.parametrize(("quantity", "weight"), [("S1", t_weight), ("S2", huber_weight)])
def test_point_mass_breakdown(p, quantity, weight):
    share_of_pairs = 1 / (1e15 * weight(p)(1e15))
    theory = min(np.roots([-2, 2, -share_of_pairs]))
    if p == 5:
        assert theory == pytest.approx({"S1": 0.092, "S2": 0.054}[quantity], abs=5e-4)
    fractions = [theory - 0.003, theory + 0.003]
    data = datasets.make_sparse_ica(1000, p, 3)
    result = breakdown(data, kinds=["point"], fractions=fractions, distances=[1e12], n_repeats=1)
    assert points(result)["point", quantity][2:] == (fractions[1], pytest.approx(theory))


@pytest.mark.parametrize(("kind", "p"), [("diffuse", 2), ("coplanar", 4), ("duplicate", 4)])
def test_other_breakdown_points_match_their_theory(kind, p):
    data, options = datasets.make_sparse_ica(400, p, 2), {"kinds": [kind], "n_repeats": 1}
    theory = points(breakdown(data, fractions=[0], **options))[kind, "S1"].theoretical
    result = breakdown(data, fractions=[theory - 0.02, theory + 0.02], **options)
    assert points(result)[kind, "S1"].empirical == theory + 0.02


def test_fobi_breaks_with_one_row():
    data = datasets.make_sparse_ica(500, 4, 2)
    result = breakdown(data, scatter="fobi", kinds=["point"], fractions=[1 / 500])
    assert [point.empirical for point in result.points[:4]] == [1 / 500] * 4
    assert result.table[-1].B_norm == np.inf
    assert "0.002 (0.002)" in repr(result)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", [SICS(1, alpha=0.05), SICS(2, 3, max_iter=200)])
def test_loadings_are_bounded_while_the_scatters_are(model):
    data = datasets.make_sparse_ica(400, 5, 3)
    table = breakdown(data, model, fractions=[0.04], distances=[1e6, 1e12], n_repeats=1).table
    assert max(max(row.S1, row.S2) for row in table) < 20
    assert max(row.B_norm for row in table) < 5


def test_refined_keeps_its_direction():
    data = datasets.make_sparse_ica(1000, 5, 3)
    options = {"kinds": ["diffuse", "cluster", "point"], "fractions": [0.2], "n_repeats": 1}
    assert max(row.B_angle for row in breakdown(data, RefinedSICS(2), **options).table) < 5


def test_influence_is_bounded_only_for_the_robust_pair():
    data, distances = datasets.make_sparse_ica(500, 4, 2), [1e2, 1e3, 1e4]
    robust, fobi = (
        sensitivity_curve(data, scatter=s, distances=distances) for s in ("robust", "fobi")
    )
    for curve in (robust.S1, robust.S2, robust.B):
        assert curve[2] == pytest.approx(curve[1], rel=0.02)
    assert fobi.S1[2] == pytest.approx(100 * fobi.S1[1], rel=0.02)
    assert fobi.S2[2] > 90 * fobi.S2[1]


@pytest.mark.parametrize("name", ["clean_120x4", "outliers_257x9"])
def test_competitors_agree_with_r(name):
    X = np.loadtxt(DATA / f"{name}.csv", delimiter=",")
    expected = json.loads((DATA / "competitors.json").read_text())[name]
    unmixing, converged = _competitors.jade(X, 2000, 1e-10)
    assert converged
    assert metrics.minimum_distance_index(unmixing, np.linalg.inv(expected["jade"])) < 1e-5
    b = _competitors.rifle(np.cov(X.T), scatter.fobi(X).matrix, 3, tol=1e-12, max_iter=200_000)
    assert row_error(b / np.linalg.norm(b), expected["rifle_r3"]) < 1e-6


def test_thresholds():
    b = np.array([3.0, -1.0, 0.5, -2.0])
    assert _competitors.hard_threshold(b, 2).tolist() == [3, 0, 0, -2]
    assert _competitors.soft_threshold(b, 2).tolist() == [2, 0, 0, -1]


@pytest.mark.parametrize("name", STUDIES)
def test_quick_runs(name, tmp_path):
    main([name, "--quick", "--out", str(tmp_path), "--seed", "3"])
    text = (tmp_path / f"{name}.csv").read_text()
    assert len(list(csv.DictReader(text.splitlines()))) > 1
    assert "nan" not in text
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_stopped_run_resumes(tmp_path, monkeypatch):
    study, calls = STUDIES["study2"], []
    whole = run("study2", replicates=2, quick=True, out=tmp_path / "whole").read_text()

    def measure(task, n_jobs):
        calls.append(task)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return study.measure(task, n_jobs)

    monkeypatch.setitem(STUDIES, "study2", replace(study, measure=measure))
    with pytest.raises(SystemExit, match="resume"):
        main(["study2", "--replicates", "2", "--quick", "--out", str(tmp_path)])
    with (tmp_path / "study2.jsonl").open("a") as journal:
        journal.write('\n["half a li')
    assert run("study2", replicates=2, quick=True, out=tmp_path).read_text() == whole
    assert len(calls) == 2 * len(study.settings(True)) + 1
