//! The contamination mixture, which judges suspect rows.
//!
//! A row has the density `(1 - ε) p(x) + ε b(x)`, where `p` is that of the components and `b` the background. A
//! heartbeat is far out along a few components and ordinary in the others, which `p` explains. A glitch has no
//! direction of its own, which `b` explains.

use std::f64::consts::{PI, TAU};

use ndarray::{Array2, Axis, concatenate};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::density::{Spline, Standing};
use crate::linalg::{Cholesky, dot, gram, mul, orthogonal_complement, row, squared_lengths};
use crate::model::Component;
use crate::outliers::{Prepared, Suspect, log_round, scale};
use crate::table::{BLOCK_ROWS, Sample, Whitening};
use crate::{Control, Error, Result};

/// Independent components, with all directions outside them Gaussian, beside what else may explain a row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mixture {
    pub whitening: Whitening,
    directions: Array2<f64>,
    /// An orthonormal basis of all that is outside those.
    outside: Array2<f64>,
    /// The log of the volume that the directions span.
    log_volume: f64,
    /// The log density of each component.
    logs: Vec<Spline>,
    /// The share of rows that the components were not fitted to.
    outlying_share: f64,
    /// No row within this squared distance of the mean is an outlier, unless it is in a point mass.
    cutoff: f64,
}

impl Mixture {
    /// The `components` are fitted to the inliers of so many rows, and these are `some` of those inliers.
    pub fn new(
        whitening: &Whitening,
        components: &[Component],
        (some, n_rows): (Sample<'_>, usize),
        cutoff: f64,
    ) -> Result<Self> {
        let (whitening, directions) =
            (whitening.clone(), Component::directions(components, whitening));
        // Past the rows seen so far, a source may have one more, with a tail as long as Cauchy's.
        // Noise has none, or it would take in any outlier that its direction happens to meet.
        let (p, one_row) = (whitening.mean.len(), -(PI * whitening.n_rows).ln());
        let with_tails = |Component { density, .. }: &Component| {
            let (grid, mut values) = (density.log.grid, density.log.values.to_vec());
            let seen = || (0..values.len()).filter(|&j| values[j] > one_row).map(|j| grid.node(j));
            let (low, high) = (seen().fold(0.0, f64::min), seen().fold(0.0, f64::max));
            let unseen = |y: f64| one_row - (y - y.clamp(low, high)).powi(2).ln_1p();
            if density.evidence(p, p) > 0.0 || density.standing != Standing::Alone {
                values.iter_mut().enumerate().for_each(|(j, v)| *v = v.max(unseen(grid.node(j))));
            }
            Spline::new(grid, values)
        };
        let (logs, outside) =
            (components.iter().map(with_tails).collect(), orthogonal_complement(&directions)?);
        let factor = Cholesky::new(gram(directions.t()).view()).or(Err(Error::SEPARATION))?;
        let z = some.whitened(0..some.n_rows(), &whitening.mean, &whitening.whitener);
        let all = concatenate![Axis(0), directions, outside];
        let variance = scale::shared_variance(&mul(z.view(), all.t()));
        let cutoff = cutoff.max(scale::cutoff(&Vec::from_iter(squared_lengths(&z)), p, variance));
        let outlying_share = (n_rows as f64 - whitening.n_rows).max(1.0) / (n_rows + 1) as f64;
        let log_volume = 0.5 * factor.log_determinant();
        Ok(Self { whitening, directions, outside, log_volume, logs, outlying_share, cutoff })
    }

    /// Gives each suspect the likelier explanation, in all rows or in those `among`. Says
    /// whether any has changed.
    pub fn revise(
        &self,
        prepared: &mut Prepared<'_>,
        among: Option<&[usize]>,
        control: &Control,
    ) -> Result<bool> {
        let is_due = |row: usize| among.is_none_or(|rows| rows.binary_search(&row).is_ok());
        let mut has_changed = false;
        let suspects =
            Vec::from_iter(prepared.suspects.iter().filter(|suspect| is_due(suspect.row)));
        let of_block = |suspects: &[&Suspect]| {
            let values = prepared.sample().gather(&Vec::from_iter(suspects.iter().map(|s| s.row)));
            let logs = self.log_likelihoods(Sample::new(values.view()));
            let is_kept = |((own, distance), suspect): ((f64, f64), &&Suspect)| {
                let is_likelier = own > self.log_background(distance);
                own > suspect.log_mass && (is_likelier || distance <= self.cutoff)
            };
            control.check().map(|()| Vec::from_iter(logs.into_iter().zip(suspects).map(is_kept)))
        };
        let kept = suspects.par_chunks(BLOCK_ROWS).map(of_block).collect::<Result<Vec<_>>>()?;
        for (suspect, is_kept) in suspects.iter().zip(kept.concat()) {
            has_changed |=
                std::mem::replace(&mut prepared.inliers[suspect.row], is_kept) != is_kept;
        }
        Ok(has_changed)
    }

    /// For each row, the log of the components' density times their share, and its squared distance.
    fn log_likelihoods(&self, sample: Sample<'_>) -> Vec<(f64, f64)> {
        let (whitening, (k, p)) = (&self.whitening, self.directions.dim());
        let z = sample.whitened(0..sample.n_rows(), &whitening.mean, &whitening.whitener);
        let (y, outside) = (mul(z.view(), self.directions.t()), mul(z.view(), self.outside.t()));
        let constant = (-self.outlying_share).ln_1p() - 0.5 * (p - k) as f64 * TAU.ln()
            + whitening.whitener.diag().ln().sum()
            + self.log_volume;
        let of_row = |i: usize| {
            let [all, rest] = [&z, &outside].map(|z| dot(row(z, i), row(z, i)));
            let logs = row(&y, i).iter().zip(&self.logs).map(|(&y, log)| log.value(y));
            (constant + logs.sum::<f64>() - 0.5 * rest, all)
        };
        (0..z.nrows()).map(of_row).collect()
    }

    /// The same for the background, at this squared distance.
    fn log_background(&self, distance: f64) -> f64 {
        let whitener = &self.whitening.whitener;
        self.outlying_share.ln()
            + whitener.diag().ln().sum()
            + log_round(whitener.nrows())(distance)
    }
}
