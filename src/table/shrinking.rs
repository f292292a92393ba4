//! Scaling down the dominant principal axes of a wide table.
//!
//! A few of them often have most of its variance. A row that breaks the relations between columns then
//! looks ordinary in each column, and stands out only once those axes are scaled down.

use ndarray::{Array2, Axis, aview1};
use rand::RngExt;

use super::Metric;
use crate::linalg::{mul, orthonormalise, row, squared_lengths, symmetric_eigen};
use crate::random::generator;
use crate::statistics::{MAD_TO_SD, median_and_mad};
use crate::{Control, Result};

/// The most axes, and the fewest rows and columns for each.
const MAX_AXES: usize = 16;
const ROOM: usize = 16;
/// Steps of subspace iteration. Only axes that stand out are kept, and those converge quickly. So this
/// needs none of the spare vectors, the test of convergence or the check of rounding that `Axes` pays for.
const STEPS: usize = 3;

/// Orthogonal axes of the centred rows `z`. Taking `axis' axis z` from a row leaves it with the same
/// variance along each of them as it has elsewhere.
pub fn shrinking_axes(z: &Array2<f64>, control: &Control) -> Result<Array2<f64>> {
    let (n, p) = z.dim();
    let (count, mut rng) = (MAX_AXES.min(n.min(p) / ROOM), generator(0, 0));
    let mut axes = Array2::from_shape_simple_fn((count, p), || rng.random::<f64>() - 0.5);
    for _ in 0..STEPS {
        control.check()?;
        let next = mul(mul(axes.view(), z.t()).view(), z.view());
        // Rows that span fewer directions than this have no variance elsewhere to compare with.
        match orthonormalise(next) {
            Ok(next) if count > 0 => axes = next,
            _ => return Ok(Array2::zeros((0, p))),
        }
    }
    let scores = mul(axes.view(), z.t());
    let eigen = symmetric_eigen((mul(scores.view(), scores.t()) / n as f64).view())?;
    let (axes, scores) =
        (mul(eigen.vectors.view(), axes.view()), mul(eigen.vectors.view(), scores.view()));

    let total = squared_lengths(z).sum::<f64>() / n as f64;
    let usual = (total - eigen.values.iter().sum::<f64>()).max(1e-12 * total) / (p - count) as f64;
    // Twice the most that an axis of independent columns has (Marchenko and Pastur).
    let least = 2.0 * usual * (1.0 + (p as f64 / n as f64).sqrt()).powi(2);
    let kept = Vec::from_iter((0..count).filter(|&a| eigen.values[a] > least));
    // A robust variance, so that outliers which make up an axis cannot hide along it.
    let length = |&a: &usize| {
        let deviation = MAD_TO_SD * median_and_mad(&mut row(&scores, a).to_vec()).1;
        Metric::axis_length(usual.sqrt() / deviation)
    };
    let lengths = Vec::from_iter(kept.iter().map(length));
    let axes = axes.select(Axis(0), &kept) * aview1(&lengths).insert_axis(Axis(1));
    Ok(axes.as_standard_layout().into_owned())
}
