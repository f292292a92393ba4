//! What explains a nominated row or cell, if the components do not: the background of the mixture.

use std::f64::consts::{E, PI, TAU};

use serde::{Deserialize, Serialize};
use statrs::function::gamma::ln_gamma;

use super::cells::FlaggedCell;

/// An outlier's radius is uniform on a log scale, over a range this long: a factor of twenty.
const LOG_RANGE: f64 = 3.0;

/// The log of the area of the unit sphere.
pub fn log_sphere(dimension: usize) -> f64 {
    2f64.ln() + 0.5 * dimension as f64 * PI.ln() - ln_gamma(0.5 * dimension as f64)
}

/// The log density of points with no direction of their own, by their squared distance `r²`. It is
/// `1 / (A R rᵖ)`, for the area `A` of the unit sphere and the range `R` of `log r`.
pub fn log_round(dimension: usize) -> impl Fn(f64) -> f64 {
    let constant = -log_sphere(dimension) - LOG_RANGE.ln();
    move |distance| constant - 0.5 * dimension as f64 * distance.ln()
}

/// For each column, the log rate of wrong cells, and the mean and variance of `asinh` of their sizes.
/// They are expected in all columns alike, so a rate is halfway between the column's own and that of all.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CellLaw(Vec<[f64; 3]>);

impl CellLaw {
    /// Of all cells that are nominated in `n` rows of these increasing columns.
    pub fn new(flagged: &[FlaggedCell], n: usize, columns: &[usize]) -> Self {
        // Each column also has one imagined cell, which is like those of all columns.
        let pooled = |power| {
            flagged.iter().map(|c| c.size.asinh().powi(power)).sum::<f64>()
                / flagged.len().max(1) as f64
        };
        let mut sums = vec![[1.0, pooled(1), pooled(2) + 0.01]; columns[columns.len() - 1] + 1];
        for FlaggedCell { column, size, .. } in flagged {
            let ([count, first, second], t) = (&mut sums[*column], size.asinh());
            (*count, *first, *second) = (*count + 1.0, *first + t, *second + t * t);
        }
        let common = flagged.len() as f64 / columns.len() as f64;
        let law = |[m, a, b]: [f64; 3]| {
            [(0.5 * (m + common) / n as f64).ln(), a / m, b / m - (a / m).powi(2)]
        };
        Self(sums.into_iter().map(law).collect())
    }

    /// What a row's log density gains if this cell is wrong, and is judged at the value drawn for it.
    /// `blur` is added to the variance of that draw.
    pub fn log_odds(&self, cell: &FlaggedCell, blur: f64) -> f64 {
        let FlaggedCell { column, size, uncertainty, .. } = cell;
        let [log_rate, mean, variance] = self.0[*column];
        let wrong = -0.5 * ((TAU * variance).ln() + (size.asinh() - mean).powi(2) / variance);
        log_rate + wrong - size.hypot(1.0).ln() + 0.5 * (TAU * E * (uncertainty + blur)).ln()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_density_of_outliers_has_mass_one_over_its_range_of_radii() {
        let (density, step) = (log_round(2), 0.02);
        let places = || (-1100..1100).map(|i| (f64::from(i) + 0.5) * step);
        let squares = places().flat_map(|x| places().map(move |y| x * x + y * y));
        let within = squares.filter(|square| (1.0..(2.0 * LOG_RANGE).exp()).contains(square));
        let mass = within.map(|square| density(square).exp()).sum::<f64>() * step * step;
        assert!((mass - 1.0).abs() < 1e-3, "{mass}");
    }
}
