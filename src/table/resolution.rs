//! How finely a column was recorded, judged by its values alone.

use rayon::prelude::*;

use super::Sample;
use crate::random::some_rows;

/// A column whose rounding has a larger share of its variance spans so few steps that they are its
/// true values: counts or grades.
pub const MAX_ROUNDING: f64 = 3e-3;
/// Chance spreads the variances of pure rounding up to the Marchenko-Pastur edge. A direction is real only if
/// it has this many times more.
pub const ROUNDING_MARGIN: f64 = 1.5;
/// Fewer distinct values than this could fall on a lattice by chance, or are categories.
const MIN_DISTINCT: usize = 12;

/// Whether single precision holds this value exactly, in which case it may have been rounded to that.
pub fn is_single(value: f64) -> bool {
    f64::from(value as f32) == value
}

/// The share of each column's variance that is due to rounding.
pub fn rounding_shares(sample: Sample<'_>, variances: &[f64]) -> Vec<f64> {
    let probed = some_rows(sample.n_rows(), 400, 0);
    let of_column = |(j, variance): (usize, &f64)| {
        let share =
            rounding_variance(probed.iter().map(|&i| sample.cell(i, j)).collect()) / variance;
        if share <= MAX_ROUNDING { share } else { 0.0 }
    };
    variances.par_iter().enumerate().map(of_column).collect()
}

/// The variance that rounding has added to these values: to a lattice, to so many decimals or to so
/// many significant digits.
fn rounding_variance(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.dedup();
    if values.len() < MIN_DISTINCT {
        return 0.0;
    }
    lattice_step(&values).powi(2).max(squared_decimal_step(&values)) / 12.0
}

/// Zero unless every gap between the sorted values is a multiple of the smallest.
fn lattice_step(values: &[f64]) -> f64 {
    let gaps = || values.windows(2).map(|pair| pair[1] - pair[0]);
    let step = gaps().fold(f64::INFINITY, f64::min);
    // Long gaps magnify the error of the step, and so say nothing.
    let short: Vec<f64> = gaps().map(|gap| gap / step).filter(|&steps| steps < 100.0).collect();
    let is_integer = |steps: &f64| (steps - steps.round()).abs() < 0.02;
    if short.len() >= MIN_DISTINCT && short.iter().all(is_integer) { step } else { 0.0 }
}

/// The mean square of the unit in the last place, by the shortest text that gives each value.
fn squared_decimal_step(values: &[f64]) -> f64 {
    let are_single = values.iter().all(|&v| is_single(v));
    let digits_and_exponent = |&v: &f64| {
        let text = if are_single { format!("{:e}", v as f32) } else { format!("{v:e}") };
        let (digits, exponent) = text.split_once('e')?;
        Some((digits.bytes().filter(u8::is_ascii_digit).count() as i32, exponent.parse().ok()?))
    };
    let is_unrounded = |form: (i32, i32)| form.0 > f64::DIGITS as i32;
    if values.iter().take(MIN_DISTINCT).filter_map(digits_and_exponent).any(is_unrounded) {
        return 0.0;
    }
    let forms: Vec<(i32, i32)> =
        values.iter().filter(|&&v| v != 0.0).filter_map(digits_and_exponent).collect();
    let digits = forms.iter().map(|form| form.0).max().unwrap_or(0);
    let last_place = forms.iter().map(|(digits, exponent)| exponent + 1 - digits).min();
    let step = |(_, exponent): &(i32, i32)| {
        10f64.powi((exponent + 1 - digits).max(last_place.unwrap_or(0)))
    };
    forms.iter().map(|form| step(form).powi(2)).sum::<f64>() / forms.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn it_is_the_variance_of_the_actual_error() {
        let exact = gaussian(500, 1, 0).mapv(|v| 30.0 * v).into_raw_vec_and_offset().0;
        let roundings: [fn(f64) -> f64; 4] = [
            |v| (v * 1e5).round() / 1e5,
            |v| f64::from(((v * 100.0).round() / 100.0) as f32),
            |v| format!("{v:.3e}").parse().unwrap(),
            |v| (v / 0.0317).round() * 0.0317,
        ];
        for rounded in roundings {
            let actual = exact.iter().map(|&v| (rounded(v) - v).powi(2)).sum::<f64>() / 500.0;
            let found = rounding_variance(exact.iter().map(|&v| rounded(v)).collect());
            assert!((found / actual - 1.0).abs() < 0.2, "{found:e} against {actual:e}");
        }
        assert!(rounding_variance(exact) < 1e-28);
    }
}
