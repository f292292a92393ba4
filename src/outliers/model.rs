//! Judging suspects by likelihood: independent components against a broad background.
//!
//! A heartbeat is far out along a few components and ordinary in the others, which the components
//! explain. A glitch has no direction of its own, which the background explains.

use serde::{Deserialize, Serialize};

use std::f64::consts::{PI, TAU};

use ndarray::Array2;
use rayon::prelude::*;
use statrs::function::gamma::ln_gamma;

use super::{Distance, Metric};
use crate::ica::{Density, Table, Whitened, pursue, starts};
use crate::linalg::{dot, mul, row};
use crate::table::{BLOCK_ROWS, Basis, Frame, Sample, positions};
use crate::{Control, Error, Result};

/// The background's radius is uniform on a log scale, over a range this long: a factor of twenty.
const LOG_RANGE: f64 = 3.0;

/// Independent components, with all directions outside them Gaussian.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Model {
    /// The columns that span the inliers. A row outside their span is not explained.
    basis: Basis,
    frame: Frame,
    /// Orthonormal in `frame`.
    directions: Array2<f64>,
    log_densities: Vec<Table>,
    /// Of all rows, those that it was not fitted to.
    outlying_share: f64,
}

/// Fits `width` components to the inliers and takes back the suspects that they explain, in turn,
/// so that the tails of a source grow back round by round.
pub fn judge(
    sample: Sample<'_>,
    distance: &Distance,
    inliers: &mut [bool],
    width: usize,
    control: &Control,
) -> Result<Option<Model>> {
    let suspects = positions(inliers, false);
    let Some(mut model) = Model::new(sample, inliers, width, None, control)? else {
        return Ok(None);
    };
    for _ in 0..10 {
        // A change far below the standard error of their count leaves the model as it is.
        let changed = model.revise(sample, &suspects, distance, inliers, control)?;
        if 16 * changed * changed <= suspects.len() || !inliers.contains(&false) {
            break;
        }
        let Some(next) = Model::new(sample, inliers, width, Some(&model), control)? else { break };
        model = next;
    }
    Ok(Some(model))
}

impl Model {
    /// Nothing, if the inliers have no covariance even in the columns that span them.
    fn new(
        sample: Sample<'_>,
        inliers: &[bool],
        width: usize,
        earlier: Option<&Self>,
        control: &Control,
    ) -> Result<Option<Self>> {
        let (rows, mut basis) = (positions(inliers, true), Basis::full(sample.n_columns()));
        let (mut values, mut frame) =
            (sample.view().into(), Frame::of_rows(sample, &rows, control));
        if matches!(frame, Err(Error::DegenerateInliers(_)))
            && basis.narrow(sample, &rows, control).is_ok()
        {
            values = sample.columns(&basis.kept);
            frame = Frame::of_rows(Sample::new(values.view()), &rows, control);
        }
        let Ok(frame) = frame else { return control.check().map(|()| None) };
        let (sample, p) = (Sample::new(values.view()), basis.kept.len());
        let data = Whitened::new(sample, &rows, &frame, control)?;
        let start = match earlier.and_then(|earlier| earlier.loadings(&basis.kept)) {
            Some(loadings) => frame.directions(loadings.view()),
            None => starts(&data, &frame, width.min(p), control)?,
        };
        let directions = pursue(&data, start, control)?;
        let densities = Density::of_directions(&data, &directions, control)?;
        // Past the rows seen so far, a source may have one more, with a tail as long as Cauchy's.
        // Noise has none, or it would take in any outlier that its direction happens to meet.
        let unseen = |y: f64| -(PI * frame.n_rows * (1.0 + y * y)).ln();
        let with_tails = |density: Density| {
            let (is_source, Table { grid, mut values, .. }) =
                (density.evidence(p, p) > 0.0, density.log);
            for (j, value) in values.iter_mut().enumerate().filter(|_| is_source) {
                *value = value.max(unseen(grid.node(j)));
            }
            Table::new(grid, values)
        };
        let log_densities = densities.into_iter().map(with_tails).collect();
        let outlying_share = (inliers.len() - rows.len()).max(1) as f64 / inliers.len() as f64;
        Ok(Some(Self { basis, frame, directions, log_densities, outlying_share }))
    }

    /// Of the components, most non-Gaussian first, if these are the columns that they use.
    pub fn loadings(&self, columns: &[usize]) -> Option<Array2<f64>> {
        (self.basis.kept == columns).then(|| self.frame.loadings(self.directions.view()))
    }

    /// Marks each of the `suspects` by the likelier explanation, and counts the marks that change.
    pub(super) fn revise(
        &self,
        sample: Sample<'_>,
        suspects: &[usize],
        distance: &Distance,
        inliers: &mut [bool],
        control: &Control,
    ) -> Result<usize> {
        let of_block = |rows: &[usize]| {
            let values = sample.gather(rows);
            let block = Sample::new(values.view());
            let spanning = block.columns(&self.basis.kept);
            let spanning = Sample::new(spanning.view());
            let background = self.log_background(block, spanning, distance, control)?;
            let logs = self.log_likelihood(spanning).into_iter().zip(background).enumerate();
            Ok(logs.map(|(i, (a, b))| a > b && self.basis.holds(block.row(i))).collect())
        };
        let verdicts: Vec<Vec<bool>> =
            suspects.par_chunks(BLOCK_ROWS).map(of_block).collect::<Result<_>>()?;
        let marks = suspects.iter().zip(verdicts.into_iter().flatten());
        Ok(marks.filter(|&(&i, kept)| std::mem::replace(&mut inliers[i], kept) != kept).count())
    }

    /// For each row, the log of the components' density times their share.
    fn log_likelihood(&self, sample: Sample<'_>) -> Vec<f64> {
        let (frame, (k, p)) = (&self.frame, self.directions.dim());
        let z = sample.whitened(0..sample.n_rows(), &frame.mean, &frame.whitener);
        let y = mul(z.view(), self.directions.t());
        let constant = (-self.outlying_share).ln_1p() - 0.5 * (p - k) as f64 * TAU.ln()
            + frame.whitener.diag().iter().map(|v| v.ln()).sum::<f64>();
        let of_row = |i: usize| {
            let (z, y) = (row(&z, i), row(&y, i));
            let rest = if k < p { (dot(z, z) - dot(y, y)).max(1e-12 * dot(z, z)) } else { 0.0 };
            let logs = y.iter().zip(&self.log_densities).map(|(&y, log)| log.value(y));
            constant + logs.sum::<f64>() - 0.5 * rest
        };
        (0..z.nrows()).map(of_row).collect()
    }

    /// The same for the background. It is round, either after whitening or, as noise in separate
    /// channels is, in the standardised columns. It starts where the inliers, as they now are,
    /// would nominate a suspect. A knot is a background of its own.
    fn log_background(
        &self,
        whole: Sample<'_>,
        sample: Sample<'_>,
        distance: &Distance,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let half = 0.5 * sample.n_columns() as f64;
        let log_sphere = 2f64.ln() + half * PI.ln() - ln_gamma(half);
        let constant = self.outlying_share.ln() - log_sphere - LOG_RANGE.ln();
        let factors = self.frame.covariance.diag().iter().map(|v| 1.0 / v.sqrt()).collect();
        let mut logs = vec![f64::NEG_INFINITY; sample.n_rows()];
        for metric in [Metric::diagonal(factors), Metric::Whitener(self.frame.whitener.clone())] {
            let constant = constant + metric.log_volume();
            for (log, d) in
                logs.iter_mut().zip(metric.distances(sample, &self.frame.mean, control)?)
            {
                *log = log.max(constant - half * d.ln());
                if matches!(metric, Metric::Whitener(_)) && d <= distance.cutoff {
                    *log = f64::NEG_INFINITY;
                }
            }
        }
        for knot in &distance.knots {
            let log_ball = log_sphere - (2.0 * half).ln() + half * knot.radius.ln();
            let level = knot.share.ln() + knot.metric.log_volume() - log_ball;
            for (log, held) in logs.iter_mut().zip(knot.holds(whole, control)?) {
                *log = if held { log.max(level) } else { *log };
            }
        }
        Ok(logs)
    }
}
