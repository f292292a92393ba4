//! Flags from standardised columns and a few principal axes, for data too wide to whiten.

use ndarray::{Axis, aview1};

use super::clusters::point_masses;
use super::{CUTOFF_DEVIATIONS, Distance, FALSE_ALARM, Outliers, scale};
use crate::statistics::{MAD_TO_SD, chi2_upper_quantile, median_and_mad};
use crate::table::{Metric, Sample, Spreads, shrinking_axes};
use crate::{Control, Result};

pub fn flag(
    sample: Sample<'_>,
    spreads: &Spreads,
    rule: Outliers,
    control: &Control,
) -> Result<(Vec<usize>, Distance)> {
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let mut centre = spreads.centre.clone();
    let mut factors: Vec<f64> = spreads.deviations().into_iter().map(f64::recip).collect();
    let (mut metric, mut round, mut overfit) = (Metric::diagonal(factors.clone()), 0, 1.0);
    loop {
        let distances = metric.distances(sample, &centre, control)?;
        let cutoff = overfit * cutoff(&distances, p);
        let mut kept = Vec::from_iter((0..n).filter(|&i| distances[i] <= cutoff));
        round += 1;
        if round == 3 {
            let mut distance = Distance::new(centre, metric, cutoff);
            if rule != Outliers::None {
                let members;
                (distance.masses, members) = point_masses(sample, &kept, &distance, 0, control)?;
                kept.retain(|i| members.binary_search(i).is_err());
            }
            return Ok((kept, distance));
        }
        let mut rows = sample.centred(kept.into_iter(), &centre);
        let (means, deviations) = (rows.mean_axis(Axis(0)), rows.std_axis(Axis(0), 0.0));
        for (j, mean) in means.iter().flatten().enumerate() {
            centre[j] += mean;
            factors[j] = 1.0 / deviations[j].max(0.5 * spreads.spread[j]);
        }
        rows -= &means.expect("half of the rows are kept");
        rows *= &aview1(&factors);
        let axes = shrinking_axes(&rows, control)?;
        // The axes fit these rows better than they will fit others.
        overfit = (rows.nrows() + axes.nrows()) as f64 / (rows.nrows() - axes.nrows()) as f64;
        metric = Metric::Factors { factors: factors.clone(), axes };
    }
}

/// How far ordinary rows go, given these sums of so many squares.
pub fn cutoff(distances: &[f64], dof: usize) -> f64 {
    // The cube root of a sum of squares is near Gaussian (Wilson and Hilferty 1931). Correlations
    // only widen it, so independent columns give a floor.
    let mut roots: Vec<f64> = distances.iter().map(|d| d.cbrt()).collect();
    let (middle, mad) = median_and_mad(&mut roots);
    let floor =
        chi2_upper_quantile(FALSE_ALARM, dof) / chi2_upper_quantile(0.5, dof) * middle.powi(3);
    let variance = scale::lower_variance(distances.iter().map(|d| (d + f64::MIN_POSITIVE).ln()));
    let shared = scale::cutoff(distances, dof, variance - 2.0 / dof as f64);
    floor.max((middle + CUTOFF_DEVIATIONS * MAD_TO_SD * mad).powi(3)).max(shared)
}
