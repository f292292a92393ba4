//! The minimum covariance determinant (Rousseeuw 1985), by the steps of Rousseeuw and Van Driessen
//! (1999): many starts on few rows, and then few starts on all.

use ndarray::{Array2, Axis, aview1};
use rayon::prelude::*;

use super::{Checked, Ellipsoid, Points};
use crate::linalg::{dot, normalise_rows};
use crate::random::{generator, permutation, some_rows};
use crate::statistics::{chi2_cdf, chi2_upper_quantile, order_statistic};
use crate::table::{Moments, Sample, Spreads, dependent_columns};
use crate::{Control, Error, Result};

/// Random starts have this many rows to share, at ten columns. At many more, hardly any start is
/// free of outliers, so the fixed ones do the work.
const START_BUDGET: usize = 150_000;
/// For each later stage, the most rows, the candidates kept for it, and their steps.
const STAGES: [(usize, usize, usize); 3] = [(1500, 20, 4), (50_000, 4, 200), (usize::MAX, 1, 200)];
/// The share of Gaussian rows that reweighting keeps.
pub const KEPT: f64 = 0.975;

/// Standardised rows, a subset of which has its plain covariance.
struct Plain<'a>(Sample<'a>);

impl Points for Plain<'_> {
    fn sample(&self) -> Sample<'_> {
        self.0
    }

    fn regularise(&self, covariance: &mut Array2<f64>, _: &Moments) -> Result<()> {
        let singular = dependent_columns(covariance, &vec![1e-13; covariance.nrows()])?;
        singular.map_or(Ok(()), |columns| Err(Error::Collapse { scatter: "MCD", columns }))
    }

    fn copies(&self, _: usize) -> f64 {
        0.0
    }
}

pub fn estimate(data: &Checked<'_>, share: f64, reweight: bool, seed: u64) -> Result<Array2<f64>> {
    let (values, share) = standardised(data.sample, &data.pilot.spreads, share);
    let scales = aview1(&data.pilot.spreads.spread);
    let (points, p) = (Plain(Sample::new(values.view())), values.ncols());
    let mut best = search(points.0, share, seed, data.control)?;
    // The subset's covariance has its number of rows as the divisor.
    let shortfall = |fit: &Ellipsoid| fit.whitening.n_rows / fit.core.len() as f64;
    let mut factor = consistency(share, p) * shortfall(&best);
    if reweight {
        let cutoff = factor * chi2_upper_quantile(1.0 - KEPT, p);
        best = Ellipsoid::new(&points, best.within(cutoff), data.control)?;
        factor = consistency(KEPT, p) * shortfall(&best);
    }
    Ok(best.whitening.covariance * factor * (&scales * &scales.insert_axis(Axis(1))))
}

/// The rows of the least subset of a sample that has no counts: that share, or just over half.
pub fn subset(sample: Sample<'_>, share: f64, seed: u64, control: &Control) -> Result<Vec<usize>> {
    let (values, share) = standardised(sample, &Spreads::new(sample, control)?, share);
    Ok(lowest(&search(Sample::new(values.view()), share, seed, control)?.distances, share))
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
fn search(sample: Sample<'_>, share: f64, seed: u64, control: &Control) -> Result<Ellipsoid> {
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let order = permutation(n, &mut generator(seed, 0));
    let size = if n <= 600.max(20 * p) { n } else { 300.max(10 * p) };
    let groups: Vec<Array2<f64>> =
        order.chunks_exact(size).take(5).map(|rows| sample.gather(rows)).collect();
    let n_starts = (START_BUDGET * 100 / (size.min(300) * p.max(10).pow(2))).clamp(10, 1500);
    let from_random = |index: usize| {
        let group = Plain(Sample::new(groups[index % groups.len()].view()));
        let rows = permutation(size, &mut generator(seed, 1 + index as u64));
        let lengths = std::iter::successors(Some(p + 1), |&length| {
            (length < size).then(|| size.min(length + 1 + length / 2))
        });
        let start = lengths
            .into_iter()
            .find_map(|length| Ellipsoid::new(&group, rows[..length].to_vec(), control).ok());
        concentrated(start?, &group, share, 2, control).ok()
    };
    let mut found: Vec<Ellipsoid> = (0..n_starts).into_par_iter().filter_map(from_random).collect();

    for (rows_searched, (limit, count, steps)) in STAGES.into_iter().enumerate() {
        let limit = limit.max(20 * p);
        found.sort_by(|a, b| a.log_determinant.total_cmp(&b.log_determinant));
        found.dedup_by(|a, b| (a.log_determinant - b.log_determinant).abs() < 1e-12);
        // Few rows are quick, and their best subset is the hardest to reach.
        found.truncate(if n <= 1500 && rows_searched < 2 { 5 * count } else { count });
        let values = sample.rows(&some_rows(n, limit, seed));
        let part = Plain(values.sample());
        if rows_searched == 0 {
            found.extend(fixed_starts(&part, share, control));
        }
        let outcomes: Vec<_> = found
            .into_par_iter()
            .map(|start| concentrated(start, &part, share, steps, control))
            .collect();
        control.check()?;
        // A singular subset of all the rows has the least determinant there is.
        let is_decisive = part.0.n_rows() == n || outcomes.iter().all(Result::is_err);
        found = outcomes
            .into_iter()
            .filter(|outcome| is_decisive || outcome.is_ok())
            .collect::<Result<_>>()?;
    }
    let best = found.pop().ok_or(Error::Collapse { scatter: "MCD", columns: (0..p).collect() })?;
    best.measured(&Plain(sample), control)
}

/// All rows; those nearest to the medians; and the shape of the rows' directions from there.
fn fixed_starts(points: &Plain<'_>, share: f64, control: &Control) -> Vec<Ellipsoid> {
    let (sample, all) = (points.0, Vec::from_iter(0..points.0.n_rows()));
    let norms: Vec<f64> = all.iter().map(|&i| dot(&sample.row(i), &sample.row(i))).collect();
    let mut bearings = sample.matrix().into_owned();
    normalise_rows(&mut bearings);
    let mut shape = Ellipsoid::new(&Plain(Sample::new(bearings.view())), all.clone(), control);
    shape.iter_mut().for_each(|shape| shape.whitening.mean.fill(0.0));
    [
        Ellipsoid::new(points, all, control),
        Ellipsoid::new(points, lowest(&norms, share), control),
        shape,
    ]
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

/// C-steps from a `start` on any rows, each of which lowers the determinant.
///
/// A member's own weight in the covariance makes it look near, and so ends the plain steps early. Judging it as if
/// it were left out is the test of an exchange (Hawkins 1994). So steps first correct for that twice over, then
/// once, and only then not at all.
fn concentrated(
    start: Ellipsoid,
    points: &Plain<'_>,
    share: f64,
    steps: usize,
    control: &Control,
) -> Result<Ellipsoid> {
    let distances = Vec::from_iter(start.sizes(points.0, control)?.into_iter().map(|size| size.1));
    let (mut fit, mut steps) =
        (Ellipsoid::new(points, lowest(&distances, share), control)?, 1..steps);
    for corrections in [2, 1, 0] {
        let select = |fit: &Ellipsoid, _| {
            let size = fit.core.len() as f64;
            let factor = size / (size - 1.0);
            let mut scores = Vec::from_iter(fit.distances.iter().map(|d| d * factor));
            let left_out = |d: f64| (d + 1.0) / (1.0 - (d + 1.0) / size).max(1e-9) - 1.0;
            for _ in 0..corrections {
                fit.core.iter().for_each(|&i| scores[i] = left_out(scores[i]));
            }
            Some(lowest(&scores, share))
        };
        let is_lower =
            |next: &Ellipsoid, last: &Ellipsoid| next.log_determinant < last.log_determinant;
        fit = fit.concentrate(points, &mut steps, select, is_lower, control)?;
    }
    Ok(fit)
}
