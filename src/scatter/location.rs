//! A robust centre for a given scatter.

use ndarray::{Array1, ArrayView2, Axis, aview1};

use super::remote::RemoteData;
use super::{RowWeight, Weighing};
use crate::linalg::{Cholesky, axpy, row, squared_lengths};
use crate::parallel::reduce_blocks;
use crate::statistics::median;
use crate::table::{BLOCK_ROWS, Sample, Spreads};
use crate::{Control, Error, Result};

const MAX_ITER: usize = 200;
/// No step is assumed to leave less than this share of the residual.
pub const BEST_RATE: f64 = 0.05;

pub fn mean(sample: Sample<'_>, remote: Option<&dyn RemoteData>) -> Result<Array1<f64>> {
    let near = sample.matrix().sum_axis(Axis(0)) / sample.n_rows() as f64;
    let Some(rows) = remote else { return Ok(near) };
    let weighing = Weighing { centre: near.to_vec(), whitener: None, weight: RowWeight::One };
    Ok(rows.row_moments(&weighing)?.mean() + near)
}

/// The mean under the weights `1 / (m + d)`, where `d` is a row's squared distance from that
/// mean and `m` the median of `d`. The scale of `scatter` does not matter.
///
/// Columnwise medians would not do: with correlated columns they can lie outside the data.
pub fn robust_location(
    sample: Sample<'_>,
    remote: Option<&dyn RemoteData>,
    scatter: ArrayView2<'_, f64>,
    tol: f64,
    control: &Control,
) -> Result<Array1<f64>> {
    let factor = Cholesky::new(scatter);
    let factor = factor.map_err(|pivot| Error::NotPositiveDefinite { name: "S1", pivot })?;
    location_from(Spreads::new(sample, control)?.centre, sample, remote, &factor, tol, control)
}

/// The same from a first `centre`, given the scatter's factor.
pub fn location_from(
    mut centre: Vec<f64>,
    sample: Sample<'_>,
    remote: Option<&dyn RemoteData>,
    factor: &Cholesky,
    tol: f64,
    control: &Control,
) -> Result<Array1<f64>> {
    let (whitener, p) = (factor.whitener(), centre.len());
    // The first step, with no distances yet, weighs by the scatter's own scale.
    let mut typical = p as f64;
    // How the step of all rows last differed from that of the sample, and its length.
    let (mut bias, mut last) = (Array1::zeros(p), None);
    for _ in 0..MAX_ITER {
        let (mass, sum, mut distances) = reduce_blocks(
            0..sample.n_rows(),
            BLOCK_ROWS,
            &|rows| {
                control.check()?;
                let z = sample.whitened(rows.clone(), &centre, &whitener);
                let distances: Vec<f64> = squared_lengths(&z).collect();
                let (mut mass, mut sum) = (0.0, vec![0.0; p]);
                for (local, index) in rows.enumerate() {
                    let weight = sample.weight(index) / (typical + distances[local]);
                    mass += weight;
                    axpy(&mut sum, weight, row(&z, local));
                }
                Ok((mass, sum, distances))
            },
            &|mut a, b| {
                axpy(&mut a.1, 1.0, &b.1);
                a.2.extend(b.2);
                (a.0 + b.0, a.1, a.2)
            },
        )?;
        let mut step = Array1::from(sum) / mass + &bias;
        let median = median(&mut distances).max(f64::MIN_POSITIVE.sqrt());
        let moved = |step: &Array1<f64>| (factor.root.dot(step) + aview1(&centre)).to_vec();
        let is_short = |step: &Array1<f64>, tol: f64| {
            step.dot(step) <= tol * tol * median || moved(step) == centre
        };
        // The sample at hand is cheap, so it settles between any two passes over all rows.
        let mut has_settled = is_short(&step, if remote.is_some() { 0.1 * tol } else { tol });
        if let Some(rows) = remote.filter(|_| has_settled) {
            let (whitener, weight) = (Some(whitener.clone()), RowWeight::Falling(typical));
            let exact = rows.row_moments(&Weighing { centre: centre.clone(), whitener, weight })?;
            bias += &(exact.mean() - &step);
            step = exact.mean();
            // What a step leaves is guessed as for the scatters.
            let length = step.dot(&step).sqrt();
            let rate = last.replace(length).map_or(1.0, |last: f64| length / last);
            has_settled = is_short(&step, tol / rate.clamp(BEST_RATE, 1.0));
        }
        (centre, typical) = (moved(&step), median);
        if has_settled {
            break;
        }
    }
    Ok(centre.into())
}
