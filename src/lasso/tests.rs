//! The path against the LASSO's optimality conditions.

use ndarray::{Array1, Array2, array};
use proptest::prelude::*;

use super::*;
use crate::testing::{gaussian, seeded};

fn assert_optimal(gram: &Array2<f64>, xy: &Array1<f64>, alpha: f64, b: &Array1<f64>) {
    let slope = 2.0 * (xy - &gram.dot(b));
    let tol = 1e-9 * xy.fold(0.0, |top: f64, v| top.max(v.abs()));
    for (slope, b) in slope.iter().zip(b) {
        let violation =
            if *b == 0.0 { slope.abs() - alpha } else { (slope - alpha * b.signum()).abs() };
        assert!(violation <= tol, "violation {violation:e} at alpha {alpha}");
    }
}

fn solve(gram: &Array2<f64>, xy: &Array1<f64>, sparsity: Sparsity) -> Array1<f64> {
    let mut b = vec![f64::NAN; xy.len()];
    Lars::new(gram.view()).solve(&xy.to_vec(), sparsity, &mut b, &Control::default()).unwrap();
    b.into()
}

fn assert_path_is_optimal(x: &Array2<f64>, y: &Array1<f64>) {
    let (gram, xy) = (x.t().dot(x).as_standard_layout().into_owned(), x.t().dot(y));
    let Path { alphas, coefficients } =
        path(gram.view(), xy.len(), &xy.to_vec(), &Control::default()).unwrap();
    assert!(alphas.is_sorted_by(|a, b| a > b) && alphas.last() == Some(&0.0));
    for (&alpha, b) in alphas.iter().zip(coefficients.rows()) {
        assert_optimal(&gram, &xy, alpha, &b.to_owned());
        assert_optimal(&gram, &xy, 0.9 * alpha, &solve(&gram, &xy, Sparsity::Penalty(0.9 * alpha)));
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn correlated_and_wide_designs(n in 1..20usize, p in 1..14usize, seed: u64) {
        let x = gaussian(n, p, seed) + 2.0 * gaussian(n, 1, !seed);
        assert_path_is_optimal(&x, &gaussian(n, 1, seed ^ 1).column(0).to_owned());
    }

    #[test]
    fn earlier_paths_change_only_the_rounding(p in 2..30usize, count in 1..30usize, seed: u64) {
        let x = gaussian(p + 5, p, seed) + 2.0 * gaussian(p + 5, 1, !seed);
        let (gram, mut y) = (x.t().dot(&x), gaussian(p + 5, 1, seed ^ 1));
        let (mut lars, mut b) = (Lars::new(gram.view()), vec![0.0; p]);
        for step in 0..12 {
            y.scaled_add(0.1f64.powi(step % 4), &gaussian(p + 5, 1, seed ^ step as u64));
            let xy = x.t().dot(&y.column(0));
            let sparsity = if step < 8 { Sparsity::Count(count) } else { Sparsity::Penalty(count as f64) };
            lars.solve(&xy.to_vec(), sparsity, &mut b, &Control::default()).unwrap();
            let fresh = solve(&gram, &xy, sparsity);
            let size = fresh.fold(0.0, |top: f64, v| top.max(v.abs()));
            prop_assert!(b.iter().zip(&fresh).all(|(a, b)| (*a == 0.0) == (*b == 0.0) && (a - b).abs() <= 1e-10 * size));
        }
    }

    #[test]
    fn small_integers_full_of_ties_and_duplicates(n in 1..7usize, p in 1..10usize, seed: u64) {
        let x = gaussian(n, p, seed).mapv(|v| v.round().clamp(-1.0, 1.0));
        assert_path_is_optimal(&x, &gaussian(n, 1, !seed).column(0).mapv(f64::round));
    }
}

#[test]
fn a_tie_stops_short_of_the_count_unless_nothing_would_be_left() {
    let gram = Array2::eye(4);
    assert_eq!(
        solve(&gram, &array![3.0, 2.0, -2.0, 1.0], Sparsity::Count(2)),
        array![1.0, 0.0, 0.0, 0.0]
    );
    assert_eq!(
        solve(&gram, &array![2.0, -2.0, 1.0, 0.0], Sparsity::Count(1)),
        array![1.0, -1.0, 0.0, 0.0]
    );
}
