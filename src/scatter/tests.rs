//! The pair sum and the solver against direct differences.

use ndarray::{Array2, Axis, s};
use proptest::prelude::*;

use super::*;
use crate::kernel::{Isa, Precision};
use crate::linalg::Cholesky;
use crate::testing::{gaussian, positive_definite, relative_error, seeded};

fn weights(p: usize) -> [Weight; 3] {
    [Weight::t(1.0, p), Weight::huber(0.9, p), Weight::duembgen(p)]
}

fn all_pairs(n: usize) -> Vec<(usize, usize)> {
    (0..n).flat_map(|i| (0..i).map(move |j| (i, j))).collect()
}

fn direct_mean(
    x: &Array2<f64>,
    pairs: &[(usize, usize)],
    whitener: &Array2<f64>,
    weight: Weight,
) -> Array2<f64> {
    let (mut sum, mut count) = (Array2::zeros(whitener.dim()), 0.0);
    for &(i, j) in pairs {
        let v = whitener.dot(&(&x.row(i) - &x.row(j)));
        let denominator = (v.dot(&v) + weight.falloff.offset).max(weight.falloff.floor);
        if denominator > 0.0 {
            sum.indexed_iter_mut()
                .for_each(|((a, b), s)| *s += weight.gain * v[a] * v[b] / denominator);
            count += 1.0;
        }
    }
    sum / count
}

fn some_whitener(p: usize) -> Array2<f64> {
    Cholesky::new((positive_definite(p, 9) / (p as f64 + 3.0)).view()).unwrap().whitener()
}

/// Every path, with every weight, must give the direct mean over `listed` rows of `x`.
fn assert_matches<'a>(x: &Array2<f64>, listed: &[(usize, usize)], pairs: impl Fn() -> Pairs<'a>) {
    let whitener = some_whitener(x.ncols());
    for weight in weights(x.ncols()) {
        let expected = direct_mean(x, listed, &whitener, weight);
        for isa in Isa::available() {
            for (precision, tol) in [(Precision::Double, 1e-11), (Precision::Single, 1e-4)] {
                let mean =
                    pairs().with_isa(isa).mean(&whitener, weight, precision, &Control::default());
                let error = relative_error(&mean.unwrap(), &expected);
                let case = (isa.name(), precision, weight.name, x.dim());
                assert!(error < tol, "{case:?}: {error:e}");
            }
        }
    }
}

#[test]
fn every_path_matches_at_tile_edges() {
    let heights = (2..36).chain([63, 64, 65, 95, 96, 97, 191, 192, 193]);
    let widths = (1..26).chain([47, 48, 49]);
    let shapes = heights.map(|n| (n, 5)).chain(widths.map(|p| (50, p)));
    for (n, p) in shapes {
        let (x, centre) = (gaussian(n, p, 1), vec![0.0; p]);
        assert_matches(&x, &all_pairs(n), || Pairs::all(Sample::new(x.view()), &centre));
    }
}

#[test]
fn every_path_matches_on_bands() {
    for (n, partners) in
        [(5, 1), (40, 7), (100, 24), (300, 100), (767, 3), (768, 8), (769, 25), (1700, 9)]
    {
        let (x, centre) = (gaussian(n, 3, 2), [0.0; 3]);
        let order: Vec<usize> = (0..n).rev().collect();
        let listed: Vec<_> =
            (0..n * partners).map(|k| (order[k % n], order[(k % n + 1 + k / n) % n])).collect();
        assert_matches(&x, &listed, || {
            Pairs::band(Sample::new(x.view()), &centre, &order, partners)
        });
    }
}

#[test]
fn pairs_across_match_either_side_of_a_strip() {
    let (whitener, weight, control) = (some_whitener(3), Weight::t(1.0, 3), Control::default());
    for n in [1, 95, 96, 97, 200] {
        let mut x = gaussian(n + 130, 3, 4);
        x.slice_mut(s![..;9, ..]).mapv_inplace(|v| v + 1e12);
        let partner = |i: usize, k: usize| n + (7 + i / 96 * 96 + k) % 130;
        let listed: Vec<_> =
            (0..n).flat_map(|i| (0..96).map(move |k| (i, partner(i, k)))).collect();
        let pass =
            Pass { whitener: &whitener, weight: weight.falloff, precision: Precision::Double };
        let (rows, panel) = x.view().split_at(Axis(0), n);
        let sum = sum_across(Sample::new(rows), 7, Sample::new(panel), &[0.0; 3], pass, &control);
        let mean = weight.mean(sum.unwrap(), listed.len() as f64);
        assert!(relative_error(&mean, &direct_mean(&x, &listed, &whitener, weight)) < 1e-11);
    }
}

#[test]
fn every_path_matches_with_far_clusters_and_near_duplicates() {
    for distance in [1e2, 1e4, 1e8, 1e12, 1e30, 1e80] {
        let mut x = gaussian(110, 4, 3);
        x.slice_mut(s![..;7, ..]).mapv_inplace(|v| v + distance);
        let twin = x.row(1).to_owned();
        x.row_mut(2).assign(&twin);
        x.row_mut(50).assign(&(&twin + 1e-9));
        assert_matches(&x, &all_pairs(110), || Pairs::all(Sample::new(x.view()), &[0.0; 4]));
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn counts_stand_for_repeated_rows(counts in prop::collection::vec(1..4usize, 3..60), p in 1..10usize, seed: u64) {
        let (x, centre) = (gaussian(counts.len(), p, seed), vec![0.0; p]);
        let rows: Vec<usize> = (0..counts.len()).flat_map(|i| vec![i; counts[i]]).collect();
        let counts: Vec<f64> = counts.iter().map(|&c| c as f64).collect();
        let sample = Sample::new(x.view()).with_weights(&counts);
        assert_matches(&x.select(Axis(0), &rows), &all_pairs(rows.len()), || Pairs::all(sample, &centre));
    }

    #[test]
    fn the_solution_meets_its_equation(n in 30..90usize, p in 1..7usize, seed: u64) {
        let x = (gaussian(n, p, seed) / gaussian(n, 1, !seed)).dot(&positive_definite(p, seed));
        let control = Control::default();
        let data = Checked::new(Sample::new(x.view()), &control).unwrap();
        for weight in weights(p) {
            let estimate = solver::solve(&data, weight, None, &Settings::default(), Cost::Cheap).unwrap();
            prop_assert!(estimate.converged && estimate.n_iter < 40);
            let whitener = Cholesky::new(estimate.matrix.view()).unwrap().whitener();
            let mean = direct_mean(&x, &all_pairs(n), &whitener, weight);
            prop_assert!(relative_error(&mean, &Array2::eye(p)) < 1e-8);
        }
    }
}
