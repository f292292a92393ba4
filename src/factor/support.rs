//! The columns of each source, at a stated rate of false discoveries.

use std::f64::consts::{PI, SQRT_2};

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;
use statrs::function::erf::erfc;

use super::model::{Model, inverse};
use super::table::Table;
use crate::Result;
use crate::linalg::{mul_transposed, weighted_squares};
use crate::statistics::{bisect, f_tail, median};

/// The rotation is good to about this angle, so each loading holds that share of the column's other loadings. With
/// many rows or little noise, that would be significant.
const ROTATION_ERROR: f64 = 0.02;
/// A source whose outstanding columns hold less than this share of it is spread evenly over its columns.
const MIN_SHARE: f64 = 0.1;
/// The rate at which that is decided, so that a higher rate never gives a shorter list.
const USUAL_RATE: f64 = 0.05;

/// For each source, whether each column is one of its own.
///
/// A column's noise is in the scores that it helped to make, which adds `ψⱼ wⱼ` to its covariances with them.
/// Without that part, the regression on the scores has Student's law where the true loading is zero.
pub fn supports(model: &Model, table: &Table<'_>, rate: f64) -> Result<Vec<Vec<bool>>> {
    let (n, precision) = (table.n_rows as f64, inverse(&model.score_moments())?);
    let observed = Array1::from_iter(table.columns.iter().map(|column| column.observed));
    let own_parts = &model.weights * &(&model.noise * &observed).insert_axis(Axis(1));
    let loadings: Array2<f64> =
        mul_transposed((&model.covariances - own_parts).view(), precision.view());
    let (variances, squares) = (
        model.floored_noise(table) / observed / n,
        weighted_squares(&loadings, &Array1::ones(model.n_sources())),
    );
    let dof = (n - 1.0 - model.n_sources() as f64).max(1.0);
    let of_source = |l: usize| {
        let of_others = (&squares - loadings.row(l).pow2()).abs() * ROTATION_ERROR.powi(2);
        let sizes =
            (loadings.row(l).abs() / (&variances * precision[(l, l)] + of_others).sqrt()).to_vec();
        let least = cutoff(sizes.clone(), dof, rate);
        sizes.iter().map(|&size| size >= least).collect()
    };
    Ok((0..model.n_sources()).into_par_iter().map(of_source).collect())
}

/// The least size of a t statistic that is listed.
///
/// A real source touches every column a little. So a column is listed only if it stands out from that spill, which is
/// taken as a Laplace law whose scale gives the statistics their median (an empirical null, as in Efron 2004).
/// Where there is no spill that is the usual test. Where the spill is the source, the usual test is taken too.
fn cutoff(mut sizes: Vec<f64>, dof: f64, rate: f64) -> f64 {
    let (p, total) = (sizes.len(), sizes.iter().map(|t| t * t - 1.0).sum::<f64>());
    let middle = median(&mut sizes);
    let spill = bisect(0.0, 2.0 * middle + 1.0, 40, |scale| spill_tail(middle, scale) < 0.5);
    let plain = |t: f64| f_tail(t * t, 1.0, dof);
    let widened = |t: f64| plain(t).max(spill_tail(t, spill));
    let least = bisect(0.0, 10.0, 20, |t| erfc(t / SQRT_2) > rate.max(USUAL_RATE)) - 1e-4;
    sizes.retain(|&t| t > least);
    sizes.sort_unstable_by(|a, b| b.total_cmp(a));

    let outstanding = &sizes[..discoveries(&sizes, p, USUAL_RATE, widened)];
    let count = match outstanding.iter().map(|t| t * t).sum::<f64>() > MIN_SHARE * total {
        true => discoveries(&sizes, p, rate, widened),
        false => discoveries(&sizes, p, rate, plain),
    };
    count.checked_sub(1).map_or(f64::INFINITY, |last| sizes[last])
}

/// Benjamini and Hochberg's (1995) count among `p` statistics, of which these are the largest, in decreasing order.
fn discoveries(sizes: &[f64], p: usize, rate: f64, p_value: impl Fn(f64) -> f64) -> usize {
    let mut count = sizes.len();
    loop {
        match sizes[..count].partition_point(|&t| p_value(t) <= rate * count as f64 / p as f64) {
            fewer if fewer < count => count = fewer,
            _ => return count,
        }
    }
}

/// `P(|G + L| > t)` for a standard Gaussian `G` and a Laplace variable `L` of this scale (Reed 2006).
fn spill_tail(t: f64, scale: f64) -> f64 {
    let (rate, upper) = (1.0 / scale, |x: f64| 0.5 * erfc(x / SQRT_2));
    // `exp(rate² / 2 + rate t) P(G > rate + t)`. Far out its factors overflow, and Mills' ratio is a series.
    let term = |t: f64| match rate + t {
        x if x < 25.0 => (rate * (0.5 * rate + t)).exp() * upper(x),
        x => (-0.5 * t * t).exp() / (2.0 * PI).sqrt() * (1.0 - 1.0 / (x * x)) / x,
    };
    2.0 * upper(t) + term(-t) - if t < 35.0 { term(t) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_of_the_spill_matches_quadrature() {
        for scale in [0.02, 0.3, 1.0, 8.0] {
            for t in [0.0, 1.0, 4.0, 12.0, 40.0] {
                let term = |m: i32| {
                    let u = (f64::from(m) + 0.5) / 500.0;
                    let tail = erfc((t - scale * u) / SQRT_2) + erfc((t + scale * u) / SQRT_2);
                    0.5 * tail * (-u).exp() / 500.0
                };
                let expected: f64 = (0..100_000).map(term).sum();
                assert!(
                    (spill_tail(t, scale) - expected).abs() < 1e-4 * expected + 1e-40,
                    "{scale} {t}"
                );
            }
        }
    }

    #[test]
    fn the_count_is_the_last_rank_under_the_line() {
        let p_values = [0.001, 0.021, 0.022, 0.039, 0.06, 0.5];
        let sizes = p_values.map(|p: f64| -p.ln());
        assert_eq!(discoveries(&sizes, 10, 0.1, |t| (-t).exp()), 4);
        assert_eq!(discoveries(&sizes, 10, 0.05, |t| (-t).exp()), 1);
        assert_eq!(discoveries(&sizes, 10, 0.005, |t| (-t).exp()), 0);
    }
}
