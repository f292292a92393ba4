//! Reweighting: the inliers are the rows within a cutoff of the inliers' own mean and covariance.
//!
//! Each row is measured from the others, so that the distances of Gaussian rows are a multiple of an F variable
//! (Hardin and Rocke 2005). Their median gives the multiple.

use ndarray::Array2;

use super::{CUTOFF_DEVIATIONS, Distance, FALSE_ALARM};
use crate::scatter::{Checked, Ellipsoid, Points};
use crate::statistics::{MAD_TO_SD, f_upper_quantile, median, order_statistic};
use crate::table::{Metric, Moments, Sample, TIE, dependent_columns};
use crate::{Error, Result};

/// The inliers count as stable once no more than one row in so many changes sides. A few at the cutoff may do so
/// for ever.
const STABLE: usize = 4000;

/// The rows near the mean and covariance of some others.
pub struct Core {
    pub rows: Vec<usize>,
    pub ellipsoid: Ellipsoid,
    /// Squared.
    pub cutoff: f64,
}

impl Core {
    pub fn distance(&self) -> Distance {
        let whitening = &self.ellipsoid.whitening;
        let metric = Metric::Whitener(whitening.whitener.clone());
        Distance::new(whitening.mean.clone(), metric, self.cutoff)
    }
}

pub struct Reweighting<'a> {
    pub data: &'a Checked<'a>,
    /// The share of Gaussian rows beyond the cutoff.
    pub false_alarm: f64,
    /// Rows that are outliers at any distance.
    pub banned: Vec<usize>,
    /// Whether part of the pilot is added to the covariance, which then cannot be singular.
    pub padded: bool,
}

impl<'a> Reweighting<'a> {
    pub fn new(data: &'a Checked<'a>) -> Self {
        Self { data, false_alarm: FALSE_ALARM, banned: Vec::new(), padded: false }
    }

    /// From these `rows`, until the inliers are stable or no longer pass `goes_on`.
    pub fn run(&self, rows: Vec<usize>, goes_on: impl Fn(&[usize]) -> bool) -> Result<Core> {
        let (control, n, mut last) = (self.data.control, self.data.sample.n_rows(), None);
        let select = |fit: &Ellipsoid, step: usize| {
            let (rows, _) = last.insert(self.inliers(fit));
            let mut is_changed = vec![false; n];
            fit.core.iter().chain(&*rows).for_each(|&i| is_changed[i] ^= true);
            let n_changed = is_changed.into_iter().filter(|&changed| changed).count();
            (n_changed > n / STABLE && step < 30 && goes_on(rows)).then(|| rows.clone())
        };
        let ellipsoid = Ellipsoid::new(self, rows, control)?.concentrate(
            self,
            1..,
            select,
            |_, _| true,
            control,
        )?;
        let (rows, cutoff) = last.expect("a step");
        Ok(Core { rows, ellipsoid, cutoff })
    }

    /// And the cutoff.
    fn inliers(&self, fit: &Ellipsoid) -> (Vec<usize>, f64) {
        let (mut distances, (p, freedom)) = (fit.distances.clone(), fit.degrees());
        self.banned.iter().for_each(|&i| distances[i] = f64::INFINITY);
        let quantile = |tail| f_upper_quantile(tail, p, freedom);
        let middle = quantile(0.5);
        let (multiple, gaussian_width) =
            (quantile(self.false_alarm) / middle, span(quantile(0.75) / middle));
        let mut within = Vec::from_iter(distances.iter().copied().filter(|d| d.is_finite()));
        let mut cutoff = f64::INFINITY;
        for _ in 0..2 {
            // Where even the inner half is more spread than a Gaussian's, the tails are the data's own.
            let (middle, quarter) = (median(&mut within).max(0.25 * p), within.len() / 4);
            let width = span(order_statistic(&mut within, quarter) / middle);
            cutoff = multiple * middle * (0.85 * width / gaussian_width).max(1.0);
            within.retain(|&d| d <= cutoff);
        }
        ((0..distances.len()).filter(|&i| distances[i] <= cutoff).collect(), cutoff)
    }
}

impl Points for Reweighting<'_> {
    fn sample(&self) -> Sample<'_> {
        self.data.sample
    }

    fn regularise(&self, covariance: &mut Array2<f64>, _: &Moments) -> Result<()> {
        let (spreads, p) = (&self.data.pilot.spreads, covariance.nrows());
        // The rare value of a dummy column is no outlier.
        for j in (0..p).filter(|&j| spreads.mostly_constant[j]) {
            covariance[(j, j)] += 0.25 * spreads.spread[j].powi(2);
        }
        if self.padded {
            covariance.scaled_add(0.25, &self.data.pilot.matrix);
        }
        let floor = |j: usize| {
            1e-14 + (TIE * spreads.spread[j]).powi(2) / covariance[(j, j)].max(f64::MIN_POSITIVE)
        };
        let floors = Vec::from_iter((0..p).map(|j| floor(j).min(2.0)));
        dependent_columns(covariance, &floors)?
            .map_or(Ok(()), |columns| Err(Error::DegenerateInliers(columns)))
    }

    fn copies(&self, _: usize) -> f64 {
        1.0
    }

    fn origin(&self, _: &[usize]) -> Vec<f64> {
        self.data.pilot.spreads.centre.clone()
    }
}

/// How far the cutoff lies, as a multiple of the median, for distances with this ratio of lower quartile to median.
/// Their cube roots are taken as Gaussian (Wilson and Hilferty 1931).
fn span(quartile_ratio: f64) -> f64 {
    (1.0 + CUTOFF_DEVIATIONS * MAD_TO_SD * (1.0 - quartile_ratio.cbrt())).powi(3)
}
