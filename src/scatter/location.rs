//! A robust centre for a given scatter.

use ndarray::{Array1, ArrayView2};

use super::sample::BLOCK_ROWS;
use super::{Sample, Spreads};
use crate::linalg::{Cholesky, axpy, dot, row};
use crate::parallel::reduce_blocks;
use crate::statistics::median;
use crate::{Control, Error, Result};

const MAX_ITER: usize = 200;

/// The mean under the weights `1 / (m + d)`, where `d` is a row's squared distance from that
/// mean and `m` the median of `d`. The scale of `scatter` does not matter.
///
/// Columnwise medians would not do: with correlated columns they can lie outside the data.
pub fn robust_location(
    sample: Sample<'_>,
    scatter: ArrayView2<'_, f64>,
    tol: f64,
    control: &Control,
) -> Result<Array1<f64>> {
    let factor = Cholesky::new(scatter);
    let factor = factor.map_err(|pivot| Error::NotPositiveDefinite { name: "S1", pivot })?;
    let whitener = factor.whitener();
    let p = scatter.nrows();
    let mut centre = Spreads::new(sample, control)?.centre;
    // The first step, with no distances yet, weighs by the scatter's own scale.
    let mut typical = p as f64;
    for _ in 0..MAX_ITER {
        let (mass, sum, mut distances) = reduce_blocks(
            0..sample.n_rows(),
            BLOCK_ROWS,
            &|rows| {
                control.check()?;
                let z = sample.whitened(rows.clone(), &centre, &whitener);
                let distances: Vec<f64> =
                    (0..rows.len()).map(|i| dot(row(&z, i), row(&z, i))).collect();
                let (mut mass, mut sum) = (0.0, vec![0.0; p]);
                for (local, index) in rows.enumerate() {
                    let weight = sample.count(index) / (typical + distances[local]);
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
        let before = centre.clone();
        for (j, value) in centre.iter_mut().enumerate() {
            *value += dot(row(&factor.root, j), &sum) / mass;
        }
        typical = median(&mut distances).max(f64::MIN_POSITIVE.sqrt());
        if dot(&sum, &sum) <= (tol * mass).powi(2) * typical || centre == before {
            break;
        }
    }
    Ok(centre.into())
}
