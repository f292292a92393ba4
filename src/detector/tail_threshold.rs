//! Where the bulk of some distances ends.
//!
//! Each possible end is judged from the inside: a tail is fitted to the rows short of it, so those
//! beyond have no say in what is expected there. They are trimmed if that tail has run out, they are
//! too many for it, and they do not trail off as a further tail would.

use std::f64::consts::{FRAC_PI_2, LN_2, SQRT_2};
use std::sync::LazyLock;

use statrs::function::erf::erfc;

use super::MAX_DEFECTIVE;
use crate::linalg::highest;
use crate::statistics::{f_tail, f_upper_quantile, log_sum};

/// Logarithms this close are equal.
pub const TIE: f64 = 1e-9;
/// The most that a tail which has run out leaves beyond its end, as a share of the bulk.
const RUN_OUT: f64 = 0.0075;
/// The factor by which a true tail may exceed the fitted one.
const MISFIT: f64 = 2.0;
/// The log likelihood ratio from which rows are trimmed.
const EVIDENCE: f64 = 6.0;
/// Trim at most this share of the rows, even across a gap. More are a second regime.
const MAX_TRIMMED: f64 = 0.42;
/// No row lies within this of another, in the log of the squared distance, across a gap.
const WIDE_GAP: f64 = LN_2;
/// Excesses have a mode of their own if their deviation over their mean is less. That ratio is 1 for a
/// power law, and 0.58 for an even spread.
const MODE: f64 = 0.5;
/// The share of the rows under such a mode that may be the bulk's tail.
const OVERLAP: f64 = 0.1;

/// What is known of a distance before its values are seen.
#[derive(Clone, Copy)]
pub struct Prior {
    /// For Gaussian rows it is a multiple of F with these degrees of freedom. No tail is taken to
    /// be lighter than that.
    pub freedom: (f64, f64),
    /// Rows up to this log squared distance are never trimmed.
    pub floor: f64,
}

#[derive(Clone, Copy)]
pub struct Bulk {
    pub size: usize,
    /// The ordinary rows that are expected beyond it.
    pub beyond: f64,
}

/// The bulk of these increasing log squared distances. Groups are taken off the top until none is to be trimmed.
pub fn bulk(sorted: &[f64], prior: Prior) -> Bulk {
    let (n, mut bulk) = (sorted.len(), Bulk { size: sorted.len(), beyond: 0.0 });
    let median = f_upper_quantile(0.5, prior.freedom.0, prior.freedom.1);
    loop {
        let y = &sorted[..bulk.size];
        // More rows than can be defects are a part of the bulk, unless a gap lies between.
        let is_possible = |&k: &usize| {
            let gap = if (n - k) as f64 > MAX_DEFECTIVE * n as f64 { WIDE_GAP } else { TIE };
            y[k] > prior.floor && y[k] - y[k - 1] > gap
        };
        let judged = ends(y, n + 1 - (MAX_TRIMMED * n as f64).ceil() as usize)
            .into_iter()
            .filter(is_possible)
            .filter_map(|k| {
                let cutoff = median * (y[k] - y[k / 2]).exp();
                judge(y, k, k as f64 * f_tail(cutoff, prior.freedom.0, prior.freedom.1))
            });
        match judged.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((evidence, smaller)) if evidence > EVIDENCE => bulk = smaller,
            _ => return bulk,
        }
    }
}

/// The sizes to try, from `least` on: evenly spaced, ever closer to the top, and at the widest spaces.
fn ends(y: &[f64], least: usize) -> Vec<usize> {
    let (n, room) = (y.len(), y.len().saturating_sub(least));
    let spaces = Vec::from_iter((least..n).map(|k| (y[k] - y[k - 1]) * ((n - k) as f64).sqrt()));
    let even = (0..60).map(|step| least + step * room / 60);
    let closing = (0..30).map(|step| n - (room as f64).powf(f64::from(step) / 30.0) as usize);
    let widest = highest(&spaces, 10).into_iter().map(|space| least + space);
    let mut ends = Vec::from_iter(even.chain(closing).chain(widest));
    ends.retain(|k| (least..n).contains(k));
    ends.sort_unstable();
    ends.dedup();
    ends
}

/// The evidence that the rows from `k` on are defects, if they can be. Of Gaussian rows, `gaussian`
/// would lie there.
fn judge(y: &[f64], k: usize, gaussian: f64) -> Option<(f64, Bulk)> {
    let outside = (y.len() - k) as f64;
    let (mean, square) = moments(&y[k..], y[k - 1]);
    let spread = (square / (mean * mean) - 1.0).max(0.0).sqrt();
    // Rows that start where the bulk ends may be spread the more evenly, the farther they reach.
    let trails = spread > (0.45 + 0.08 * mean).min(0.7) && y[k] - y[k - 1] < WIDE_GAP;
    let most = (RUN_OUT * k as f64).max(if spread < MODE { OVERLAP * outside } else { 0.0 });
    if trails || gaussian > most {
        return None;
    }
    // With more rows the fit can be more local, and so rests less on its form.
    let first = k - (0.75 * k as f64).min(13.0 * (k as f64).sqrt()).ceil() as usize;
    let (inside, (unit, square)) = ((k - first - 1) as f64, moments(&y[first + 1..k], y[first]));
    if inside < 2.0 {
        return None;
    }
    // Where the last values are all equal, a tail ends at once.
    let (unit, square) = if unit > TIE { (unit, square) } else { (TIE, TIE * TIE) };
    let (end, square) = ((y[k] - y[first]) / unit, square / (unit * unit));
    let fits = Vec::from_iter(TAILS.iter().map(|tail| tail.fit(inside, square, end)));
    let &(best, odds) = fits.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let beyond = gaussian.max(inside * odds.exp());
    if beyond > most || outside < MISFIT * beyond {
        return None;
    }
    // Either the count outside is free, or one tail has to account for it too.
    let of_count = |odds: f64| outside * odds - (outside + inside) * log_sum(0.0, odds);
    let (free, least) = ((outside / inside).ln(), (gaussian / inside).ln());
    let bound = |&(own, odds): &(f64, f64)| own + of_count(free.min(odds.max(least) + MISFIT.ln()));
    let by_count = best + of_count(free) - fits.iter().map(bound).fold(f64::MIN, f64::max);
    // A Gaussian for the excesses against an exponential, less the penalty for its further parameter.
    let by_shape = (outside - 1.0) * (-spread.max(0.1).ln() - 0.42) - 1.0;
    let evidence = by_count + if outside > 2.0 { by_shape.max(0.0) } else { 0.0 };
    Some((evidence, Bulk { size: k, beyond }))
}

/// The mean and the mean square of the excesses over `origin`.
fn moments(values: &[f64], origin: f64) -> (f64, f64) {
    let mean = |power| values.iter().map(|v| (v - origin).powi(power)).sum::<f64>();
    (mean(1) / values.len() as f64, mean(2) / values.len() as f64)
}

/// The density `exp(-slope x - curvature x² / 2)` on `x > 0`. Without curvature, distances follow a power law.
struct Tail {
    slope: f64,
    curvature: f64,
}

/// For values with a mean of one.
static TAILS: LazyLock<Vec<Tail>> = LazyLock::new(|| {
    let curvatures = (0..=10).map(|step| 0.2 * 2f64.powi(step)).chain([1e-3]);
    let slopes = (0..70).map(|step| (f64::from(step) * 0.13 - 3.0).sinh());
    curvatures
        .flat_map(|curvature| slopes.clone().map(move |slope| Tail { slope, curvature }))
        .collect()
});

impl Tail {
    /// The log likelihood of `count` values with this mean square, given that they are short of
    /// `end`, and the log odds of passing it.
    fn fit(&self, count: f64, square: f64, end: f64) -> (f64, f64) {
        let (all, past) = (self.log_mass_from(0.0), self.log_mass_from(end));
        let short = all + (-(past - all).min(-1e-12).exp_m1()).ln();
        (-count * (self.slope + 0.5 * self.curvature * square + short), past - short)
    }

    fn log_mass_from(&self, x: f64) -> f64 {
        let z = (self.slope + self.curvature * x) / self.curvature.sqrt();
        let log_mills_ratio = match z > 25.0 {
            true => -(z + 1.0 / z).ln(),
            false => 0.5 * z * z + (FRAC_PI_2.sqrt() * erfc(z / SQRT_2)).ln(),
        };
        log_mills_ratio - 0.5 * self.curvature.ln() - x * (self.slope + 0.5 * self.curvature * x)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mass_of_a_tail_is_its_integral() {
        for (slope, curvature, from) in [(1.0, 1e-3, 0.0), (-3.0, 2.0, 0.5), (0.5, 200.0, 2.0)] {
            let height = |x: f64| f64::exp(-slope * x - 0.5 * curvature * x * x);
            let sum: f64 = (0..2_000_000).map(|i| height(from + (f64::from(i) + 0.5) * 1e-5)).sum();
            let found = Tail { slope, curvature }.log_mass_from(from);
            assert!((found - (sum * 1e-5).ln()).abs() < 1e-4, "{slope} {curvature}");
        }
    }
}
