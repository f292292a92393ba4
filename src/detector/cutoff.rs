//! The score beyond which a row is flagged.

use crate::statistics::f_upper_quantile;

/// Rows whose squared distance is this many times the next one's are apart from the bulk.
const GAP: f64 = 2.0;
/// The standard errors by which a quantile of Gaussian data may be off.
const LENIENCE: f64 = 3.0;

/// Held-out squared distances in `width` coordinates, from a covariance of so many degrees of freedom.
pub struct Distances {
    sorted: Vec<f64>,
    width: f64,
    freedom: f64,
}

impl Distances {
    pub fn new(distances: &[f64], width: usize, n_core: usize) -> Self {
        let mut sorted = distances.to_vec();
        sorted.sort_by(f64::total_cmp);
        Self { sorted, width: width as f64, freedom: n_core.saturating_sub(width).max(1) as f64 }
    }

    /// What a Gaussian row with the same median passes with this probability.
    pub fn gaussian(&self, rate: f64) -> f64 {
        self.reach(rate) * quantile(&self.sorted, 0.5)
    }

    /// What that share of the bulk passes. Gaussian theory gives it if the bulk is Gaussian and
    /// `may_be_gaussian`; else the bulk's own quantile does, since real tails are far heavier.
    pub fn cutoff(&self, rate: f64, may_be_gaussian: bool) -> f64 {
        let (all, least) = (&self.sorted, self.gaussian(rate));
        let gap =
            (all.len() / 2 + 1..all.len()).find(|&i| all[i] > least && all[i] > GAP * all[i - 1]);
        let bulk = &all[..gap.unwrap_or(all.len())];
        let (middle, error) = (quantile(bulk, 0.5), LENIENCE * 0.5 / (bulk.len() as f64).sqrt());
        let fits = |&share: &f64| {
            let expected = |share: f64| middle * self.reach(1.0 - share.clamp(1e-6, 1.0 - 1e-6));
            (expected(share - error)..=expected(share + error)).contains(&quantile(bulk, share))
        };
        let (theory, own) = (self.reach(rate) * middle, quantile(bulk, 1.0 - rate));
        let cutoff = match may_be_gaussian {
            true if [0.1, 0.25, 0.75].iter().all(fits) => theory,
            true => own,
            false => own.max(theory),
        };
        cutoff.max(f64::MIN_POSITIVE.sqrt())
    }

    /// A Gaussian quantile over the median.
    fn reach(&self, rate: f64) -> f64 {
        f_upper_quantile(rate, self.width, self.freedom)
            / f_upper_quantile(0.5, self.width, self.freedom)
    }
}

/// Between two values, so that rounding flags no row that sits on it.
fn quantile(sorted: &[f64], share: f64) -> f64 {
    let above = ((share * sorted.len() as f64).ceil() as usize).max(1);
    sorted.get(above).map_or(1.001 * sorted[above - 1], |next| 0.5 * (sorted[above - 1] + next))
        * (1.0 + 1e-9)
}
