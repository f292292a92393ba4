//! The minimum covariance determinant (Rousseeuw 1985), by the steps of Rousseeuw and Van Driessen
//! (1999): many starts on few rows, and then few starts on all.

use ndarray::{Array2, Axis, aview1};
use rayon::prelude::*;

use super::Checked;
use crate::linalg::{Cholesky, dot, gram, normalise_rows, squared_lengths};
use crate::random::{generator, permutation, some_rows};
use crate::statistics::{chi2_cdf, chi2_upper_quantile, order_statistic};
use crate::table::{BLOCK_ROWS, Sample, Spreads, dependent_columns};
use crate::{Control, Error, Result};

/// Random starts have this many rows to share, at ten columns. At many more, hardly any start is
/// free of outliers, so the fixed ones do the work.
const START_BUDGET: usize = 150_000;
/// For each later stage, the most rows, the candidates kept for it, and their steps.
const STAGES: [(usize, usize, usize); 3] = [(1500, 20, 4), (50_000, 4, 200), (usize::MAX, 1, 200)];
/// The share of Gaussian rows that reweighting keeps.
pub const KEPT: f64 = 0.975;

/// The mean and the covariance of some rows.
#[derive(Clone)]
struct Candidate {
    mean: Vec<f64>,
    covariance: Array2<f64>,
    whitener: Array2<f64>,
    log_determinant: f64,
}

pub fn estimate(data: &Checked<'_>, share: f64, reweight: bool, seed: u64) -> Result<Array2<f64>> {
    let (values, share) = standardised(data.sample, &data.pilot.spreads, share);
    let scales = aview1(&data.pilot.spreads.spread);
    let (sample, (n, p)) = (Sample::new(values.view()), values.dim());
    let mut best = search(sample, share, seed, data.control)?;
    let mut factor = consistency(share, p);
    if reweight {
        let cutoff = factor * chi2_upper_quantile(1.0 - KEPT, p);
        let distances = best.distances(sample);
        best = Candidate::new(sample, &Vec::from_iter((0..n).filter(|&i| distances[i] < cutoff)))?;
        factor = consistency(KEPT, p);
    }
    Ok(best.covariance * factor * (&scales * &scales.insert_axis(Axis(1))))
}

/// The rows of the least subset of a sample that has no counts: that share, or just over half.
pub fn subset(sample: Sample<'_>, share: f64, seed: u64, control: &Control) -> Result<Vec<usize>> {
    let (values, share) = standardised(sample, &Spreads::new(sample, control)?, share);
    let sample = Sample::new(values.view());
    Ok(lowest(&search(sample, share, seed, control)?.distances(sample), share))
}

/// The rows with their repeats, and the share of them that a subset has.
fn standardised(sample: Sample<'_>, spreads: &Spreads, share: f64) -> (Array2<f64>, f64) {
    let repeats = |i: usize| std::iter::repeat_n(i, sample.weight(i) as usize);
    let rows: Vec<usize> = (0..sample.n_rows()).flat_map(repeats).collect();
    let values = sample.centred(rows.into_iter(), &spreads.centre) / aview1(&spreads.spread);
    let (n, p) = values.dim();
    (values, ((share * n as f64) as usize).clamp((n + p + 2) / 2, n) as f64 / n as f64)
}

/// What makes the covariance of the central share of Gaussian rows that of all.
pub fn consistency(share: f64, p: usize) -> f64 {
    if share < 1.0 { share / chi2_cdf(chi2_upper_quantile(1.0 - share, p), p + 2) } else { 1.0 }
}

/// The rows are centred on their medians, and in units of their spreads.
fn search(sample: Sample<'_>, share: f64, seed: u64, control: &Control) -> Result<Candidate> {
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let order = permutation(n, &mut generator(seed, 0));
    let size = if n <= 600.max(20 * p) { n } else { 300.max(10 * p) };
    let groups: Vec<Array2<f64>> =
        order.chunks_exact(size).take(5).map(|rows| sample.gather(rows)).collect();
    let n_starts = (START_BUDGET * 100 / (size.min(300) * p.max(10).pow(2))).clamp(10, 1500);
    let from_random = |index: usize| {
        let group = Sample::new(groups[index % groups.len()].view());
        let rows = permutation(size, &mut generator(seed, 1 + index as u64));
        let lengths = std::iter::successors(Some(p + 1), |&length| {
            (length < size).then(|| size.min(length + 1 + length / 2))
        });
        let start =
            lengths.into_iter().find_map(|length| Candidate::new(group, &rows[..length]).ok());
        start?.concentrated(group, share, 2, control).ok()
    };
    let mut found: Vec<Candidate> = (0..n_starts).into_par_iter().filter_map(from_random).collect();

    for (rows_searched, (limit, count, steps)) in STAGES.into_iter().enumerate() {
        let limit = limit.max(20 * p);
        found.sort_by(|a, b| a.log_determinant.total_cmp(&b.log_determinant));
        found.dedup_by(|a, b| (a.log_determinant - b.log_determinant).abs() < 1e-12);
        // Few rows are quick, and their best subset is the hardest to reach.
        found.truncate(if n <= 1500 && rows_searched < 2 { 5 * count } else { count });
        let values = sample.rows(&some_rows(n, limit, seed));
        let part = Sample::new(values.view());
        if rows_searched == 0 {
            found.extend(fixed_starts(part, share));
        }
        let outcomes: Vec<_> = found
            .into_par_iter()
            .map(|start| start.concentrated(part, share, steps, control))
            .collect();
        control.check()?;
        // A singular subset of all the rows has the least determinant there is.
        let is_decisive = part.n_rows() == n || outcomes.iter().all(Result::is_err);
        found = outcomes
            .into_iter()
            .filter(|outcome| is_decisive || outcome.is_ok())
            .collect::<Result<_>>()?;
    }
    found.pop().ok_or(Error::Collapse { scatter: "MCD", columns: (0..p).collect() })
}

/// All rows; those nearest to the medians; and the shape of the rows' directions from there.
fn fixed_starts(sample: Sample<'_>, share: f64) -> Vec<Candidate> {
    let all = Vec::from_iter(0..sample.n_rows());
    let norms: Vec<f64> = all.iter().map(|&i| dot(sample.row(i), sample.row(i))).collect();
    let mut bearings = sample.view().to_owned();
    normalise_rows(&mut bearings);
    let shape = Candidate::new(Sample::new(bearings.view()), &all)
        .map(|shape| Candidate { mean: vec![0.0; sample.n_columns()], ..shape });
    [Candidate::new(sample, &all), Candidate::new(sample, &lowest(&norms, share)), shape]
        .into_iter()
        .flatten()
        .collect()
}

/// The positions of that share of the scores, with ties going to the earlier.
fn lowest(scores: &[f64], share: f64) -> Vec<usize> {
    let size = (share * scores.len() as f64).round() as usize;
    let edge = order_statistic(&mut scores.to_vec(), size - 1);
    let mut ties = size - scores.iter().filter(|score| score.total_cmp(&edge).is_lt()).count();
    let is_taken = |&i: &usize| match scores[i].total_cmp(&edge) {
        std::cmp::Ordering::Equal if ties > 0 => {
            ties -= 1;
            true
        }
        order => order.is_lt(),
    };
    (0..scores.len()).filter(is_taken).collect()
}

impl Candidate {
    fn new(sample: Sample<'_>, rows: &[usize]) -> Result<Self> {
        let collapse = |columns| Error::Collapse { scatter: "MCD", columns };
        let first =
            sample.row(*rows.first().ok_or_else(|| collapse((0..sample.n_columns()).collect()))?);
        let centred = sample.centred(rows.iter().copied(), first);
        let shift = centred.sum_axis(Axis(0)) / rows.len() as f64;
        let covariance =
            gram(centred.view()) / rows.len() as f64 - &shift * &shift.view().insert_axis(Axis(1));
        let has_spread = |factor: &Cholesky| {
            let pivots = factor.root.diag().into_iter().zip(covariance.diag());
            pivots.into_iter().all(|(pivot, variance)| pivot * pivot > 1e-13 * variance)
        };
        let Some(factor) = Cholesky::new(covariance.view()).ok().filter(has_spread) else {
            let columns = dependent_columns(&covariance, &vec![1e-12; first.len()])?;
            return Err(collapse(columns.unwrap_or_default()));
        };
        let mean = (shift + aview1(first)).to_vec();
        Ok(Self {
            mean,
            whitener: factor.whitener(),
            log_determinant: factor.log_determinant(),
            covariance,
        })
    }

    fn distances(&self, sample: Sample<'_>) -> Vec<f64> {
        let mut distances = Vec::with_capacity(sample.n_rows());
        for first in (0..sample.n_rows()).step_by(BLOCK_ROWS) {
            let rows = first..sample.n_rows().min(first + BLOCK_ROWS);
            distances.extend(squared_lengths(&sample.whitened(rows, &self.mean, &self.whitener)));
        }
        distances
    }

    /// Takes the nearest rows again and again, which lowers the determinant until it ends.
    ///
    /// A member's own pull on the covariance makes it look near, and so ends the plain steps early.
    /// Judging it as if it were left out is the test of an exchange (Hawkins 1994). So steps first
    /// correct for that pull twice over, then once, and only then not at all.
    fn concentrated(
        self,
        sample: Sample<'_>,
        share: f64,
        steps: usize,
        control: &Control,
    ) -> Result<Self> {
        let mut members = lowest(&self.distances(sample), share);
        let (mut best, size) = (Self::new(sample, &members)?, members.len() as f64);
        let (mut distances, mut boldness) = (Vec::new(), 2);
        for _ in 1..steps {
            control.check()?;
            if distances.is_empty() {
                distances = best.distances(sample);
            }
            let mut scores = distances.clone();
            for &i in &members {
                for _ in 0..boldness {
                    scores[i] =
                        (scores[i] + 1.0) / (1.0 - (scores[i] + 1.0) / size).max(1e-9) - 1.0;
                }
            }
            let rows = lowest(&scores, share);
            let next = (rows != members).then(|| Self::new(sample, &rows)).transpose()?;
            match next.filter(|next| next.log_determinant < best.log_determinant) {
                Some(next) => (best, members, distances) = (next, rows, Vec::new()),
                None if boldness > 0 => boldness -= 1,
                None => break,
            }
        }
        Ok(best)
    }
}
