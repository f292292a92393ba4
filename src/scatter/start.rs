//! A start for the M-estimators where `n` is near `p`. There a few outliers own a direction each, and
//! it takes many steps to win those back. A step over rows costs a quarter of one over pairs.

use ndarray::Array2;

use super::{Checked, RowWeight, Weighing};
use crate::Result;
use crate::linalg::{Cholesky, dot, gram, mul_lower, row};

const MAX_STEPS: usize = 6;
/// A step that changes the variances by less than this, in root mean square, is the last.
const SMALL_STEP: f64 = 0.1;

/// Steps toward the shape matrix of Tyler (1987), for as long as that stays well conditioned.
pub fn shape_of_rows(data: &Checked<'_>) -> Result<Array2<f64>> {
    let (p, mut centre) = (data.sample.n_columns(), data.pilot.mean.clone());
    let Ok(mut factor) = Cholesky::new(data.pilot.matrix.view()) else {
        return Ok(data.pilot.matrix.clone());
    };
    for _ in 0..MAX_STEPS {
        let (whitener, weight) = (Some(factor.whitener()), RowWeight::Falling(0.01 * p as f64));
        let moments =
            Weighing { centre: centre.clone(), whitener, weight }.of(data.sample, data.control)?;
        let mut shape = moments.central();
        shape *= p as f64 / shape.diag().sum();
        let Some(step) = Cholesky::new(shape.view())
            .ok()
            .filter(|step| step.root.diag().iter().all(|&pivot| pivot > 0.03))
        else {
            break;
        };
        let shift = moments.mean().to_vec();
        centre
            .iter_mut()
            .enumerate()
            .for_each(|(j, value)| *value += dot(row(&factor.root, j), &shift));
        factor.root = mul_lower(&factor.root, &step.root);
        if shape.pow2().sum() / p as f64 - 1.0 < SMALL_STEP * SMALL_STEP {
            break;
        }
    }
    let shape = gram(factor.root.t());
    Ok(if Cholesky::new(shape.view()).is_ok() { shape } else { data.pilot.matrix.clone() })
}
