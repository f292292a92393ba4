//! The Gaussian model of a group of columns, by EM steps in which cells that are set aside count as missing.
//!
//! With blame, this is the detection-imputation method of Raymaekers and Rousseeuw (2021), with a greedy search for
//! the cells.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, aview1};
use serde::{Deserialize, Serialize};

use super::blame::{blame, most_wrong};
use crate::linalg::{gram, row_mut};
use crate::outliers::FALSE_ALARM;
use crate::parallel::reduce_blocks;
use crate::statistics::chi2_upper_quantile;
use crate::table::{BLOCK_ROWS, Gaussian, Moments, Sample, Spreads};
use crate::{Control, Result};

/// The first covariance is of values winsorised at this many robust deviations.
pub const WINSOR: f64 = 3.0;
const MAX_STEPS: usize = 40;

/// A group of columns, with their means and covariance.
pub type Group = (Vec<usize>, Vec<f64>, Array2<f64>);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Block {
    pub columns: Vec<usize>,
    pub model: Gaussian,
}

/// What is left out of the steps, beside the missing cells.
#[derive(Clone, Copy, PartialEq)]
pub enum Trimming {
    Nothing,
    /// Those that are far out once filled.
    Rows,
    /// And first the cells with large residuals.
    Cells,
}

/// Robustly standardised values, winsorised, with zero for a missing one.
pub fn winsorised(sample: Sample<'_>, spreads: &Spreads) -> Array2<f64> {
    let z = sample.standardised(0..sample.n_rows(), &spreads.centre, &spreads.deviations());
    z.mapv_into(|v| if v.is_nan() { 0.0 } else { v.clamp(-WINSOR, WINSOR) })
}

impl Block {
    /// For these `columns` of a table with these `spreads`, and the share of its rows that were not trimmed.
    /// The steps go on from any `start`.
    pub fn new(
        (sample, spreads): (Sample<'_>, &Spreads),
        columns: Vec<usize>,
        (start, trimming): (Option<Gaussian>, Trimming),
        control: &Control,
    ) -> Result<(Self, f64)> {
        let (values, spreads) = (sample.columns(&columns), spreads.of_columns(&columns));
        let (sample, scales) = (values.sample(), Array1::from(spreads.deviations()));
        let (n, p) = (sample.n_rows() as f64, columns.len());
        let mut covariance = gram((winsorised(sample, &spreads) * &scales).view()) / n;
        // Trimming must not collapse a column.
        let least = covariance.diag().mapv(|v| 0.05 * v);
        // No residual is large for a tie that only rounding breaks, or for the rare value of a dummy column.
        let blur = Array1::from_shape_fn(p, |j| match (trimming, spreads.mostly_constant[j]) {
            (Trimming::Cells, true) => scales[j].powi(2),
            (Trimming::Cells, false) => 1e-4 * scales[j].powi(2),
            _ => 0.0,
        });
        covariance.diag_mut().scaled_add(1.0, &blur);
        let (mut model, mut used) =
            (start.map_or_else(|| Gaussian::new(spreads.centre, covariance.view()), Ok)?, n);
        // The residuals' variances may still move by a third of their sampling error. Blame needs less.
        let tol = if trimming == Trimming::Cells { 0.3 } else { 0.5 / n.sqrt() };
        for _ in 0..MAX_STEPS {
            let moments = expected_moments(&model, sample, trimming, control)?;
            if moments.mass <= (p + 1) as f64 {
                break;
            }
            let scales = aview1(&model.scales);
            covariance = moments.central() / moments.mass * scales * scales.insert_axis(Axis(1));
            (0..p).for_each(|j| covariance[(j, j)] = covariance[(j, j)].max(least[j]) + blur[j]);
            let mean = moments.mean() * scales + aview1(&model.mean);
            let next = Gaussian::new(mean.to_vec(), covariance.view())?;
            let moved = (next.log_residual_variances() - model.log_residual_variances()).abs();
            (model, used) = (next, moments.mass);
            if moved.iter().all(|&moved| moved < tol) {
                break;
            }
        }
        Ok((Self { columns, model }, used / n))
    }

    pub fn from_group((columns, mean, covariance): Group) -> Result<Self> {
        Ok(Self { columns, model: Gaussian::new(mean, covariance.view())? })
    }

    pub fn group(&self) -> Result<Group> {
        Ok((self.columns.clone(), self.model.mean.clone(), self.model.covariance()?))
    }
}

/// The E step, on standardised rows.
fn expected_moments(
    model: &Gaussian,
    sample: Sample<'_>,
    trimming: Trimming,
    control: &Control,
) -> Result<Moments> {
    let p = sample.n_columns();
    let cutoff = match trimming {
        Trimming::Nothing => f64::INFINITY,
        _ => chi2_upper_quantile(FALSE_ALARM, p),
    };
    let of_block = |rows: Range<usize>| {
        control.check()?;
        let mut z = model.standardised(sample.block(rows).view());
        if trimming == Trimming::Cells {
            blame(model, &mut z, most_wrong(p));
        }
        let (mut uncertainty, mut is_used) = (Array2::<f64>::zeros((p, p)), vec![false; z.nrows()]);
        model.fill(&mut z, None, |i, distance, open, covariance| {
            is_used[i] = distance <= cutoff;
            for ((a, b), value) in covariance.indexed_iter().filter(|_| is_used[i]) {
                uncertainty[(open[a], open[b])] += value;
            }
        })?;
        (0..z.nrows()).filter(|&i| !is_used[i]).for_each(|i| row_mut(&mut z, i).fill(0.0));
        let mass = is_used.iter().filter(|&&used| used).count() as f64;
        Ok(Moments { mass, first: z.sum_axis(Axis(0)), second: gram(z.view()) + uncertainty })
    };
    reduce_blocks(0..sample.n_rows(), BLOCK_ROWS, &of_block, &Moments::merge)
}
