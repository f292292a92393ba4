//! The p-value of a distance: the share of the bulk that passes it.

use rayon::prelude::*;

use super::tail_threshold::{Bulk, Prior, TIE, bulk};

/// Beyond the row of this rank, shares are too coarse, and a power law carries on.
const LAST_RANK: usize = 10;

/// A broken line through increasing `values` and decreasing log p-values. Its last piece has no end.
pub struct Null {
    pub values: Vec<f64>,
    pub log_p_values: Vec<f64>,
}

/// A null distribution, and what was left out of it.
pub struct Calibration {
    pub null: Null,
    /// The greatest value in the bulk.
    pub end: f64,
    pub beyond: f64,
}

impl Calibration {
    /// Of log squared distances.
    pub fn new(values: &[f64], prior: Prior) -> Self {
        let sorted = sorted(values.to_vec());
        let Bulk { size, beyond } = bulk(&sorted, prior);
        let null = Null::new(&sorted[..size], beyond, prior.freedom.0);
        Self { null, end: sorted[size - 1] + TIE, beyond }
    }
}

pub fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.par_sort_unstable_by(f64::total_cmp);
    values
}

impl Null {
    /// Of a bulk that lacks so many ordinary rows `beyond` it. The power law is no steeper than the
    /// far tail of a log chi-square with `width` degrees of freedom.
    pub fn new(sorted: &[f64], beyond: f64, width: f64) -> Self {
        let n = sorted.len();
        // Equal values all have the p-value of the middle one: a mid-p.
        let starts = Vec::from_iter((0..n).filter(|&i| i == 0 || sorted[i] - sorted[i - 1] > TIE));
        let of_rank = |rank: usize| starts.partition_point(|&i| n - i >= rank.min(n / 2).max(1));
        let p_value = |k: usize| {
            let rank = n as f64 - 0.5 * (starts[k] + starts.get(k + 1).unwrap_or(&n) - 1) as f64;
            ((rank + beyond - 0.3) / (n as f64 + beyond + 0.4)).ln()
        };
        let mut null = Self { values: vec![sorted[0] - 30.0], log_p_values: vec![0.0] };
        let last = of_rank(LAST_RANK) - 1;
        for k in 0..=last {
            // A knot is needed only if the next lies 2% below the one before.
            if k == 0
                || k == last
                || p_value(k + 1) < null.log_p_values[null.values.len() - 1] - 0.02
            {
                null.push(sorted[starts[k]], p_value(k));
            }
        }
        let first = starts[of_rank(LAST_RANK.max(n.isqrt())) - 1];
        let excesses = sorted[first..].iter().map(|v| v - sorted[first.saturating_sub(1)]);
        let step = (excesses.sum::<f64>() / (n - first) as f64).max(0.2 * (2.0 / width).sqrt());
        null.push(null.end() + step, null.log_p_values[null.values.len() - 1] - 1.0);
        null
    }

    fn push(&mut self, value: f64, log_p_value: f64) {
        self.values.push(value);
        self.log_p_values.push(log_p_value);
    }

    /// The last knot, which about four ordinary rows pass.
    pub fn end(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    pub fn log_p_value(&self, value: f64) -> f64 {
        let after = self.values.partition_point(|&knot| knot < value);
        between(&self.values, &self.log_p_values, after, value).min(0.0)
    }

    /// The inverse.
    pub fn value(&self, log_p_value: f64) -> f64 {
        let after = self.log_p_values.partition_point(|&knot| knot > log_p_value);
        between(&self.log_p_values, &self.values, after, log_p_value)
    }
}

/// On the piece that ends at the knot `after`, or on the nearest one.
fn between(x: &[f64], y: &[f64], after: usize, at: f64) -> f64 {
    let i = after.clamp(1, x.len() - 1);
    y[i - 1] + (y[i] - y[i - 1]) * ((at - x[i - 1]) / (x[i] - x[i - 1]))
}
