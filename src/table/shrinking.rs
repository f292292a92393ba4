//! Scaling down the dominant principal axes of a wide table.
//!
//! A few of them often have most of its variance. A row that breaks the relations between columns then
//! looks ordinary in each column, and stands out only once those axes are scaled down.

use ndarray::{Array2, Axis, aview1};

use super::{Axes, Metric, Rank, Sample};
use crate::linalg::{mul, row, squared_lengths};
use crate::statistics::{MAD_TO_SD, median_and_mad};
use crate::{Control, Result};

/// The most axes, and the fewest rows and columns for each.
const MAX_AXES: usize = 16;
const ROOM: usize = 16;

/// Orthogonal axes of the centred rows `z`. Taking `axis' axis z` from a row leaves it with the same
/// variance along each of them as it has elsewhere.
pub fn shrinking_axes(z: &Array2<f64>, control: &Control) -> Result<Array2<f64>> {
    let (n, p) = z.dim();
    let count = MAX_AXES.min(n.min(p) / ROOM);
    if count == 0 {
        return Ok(Array2::zeros((0, p)));
    }
    // Only axes that stand out are kept, and those converge in the first few steps.
    let (all, tol) = (Vec::from_iter(0..n), 0.2 * (n as f64).sqrt());
    let found =
        Axes::new(Sample::new(z.view()), &all, (Rank::Count(count), count), (None, tol), control)?;
    // Rows that span fewer directions than this have no variance elsewhere to compare with.
    if found.count < count {
        return Ok(Array2::zeros((0, p)));
    }
    let (axes, variances) = (found.wanted(), &found.variances[..count]);
    let scores = mul(axes, z.t());

    let total = squared_lengths(z).sum::<f64>() / n as f64;
    let usual = (total - variances.iter().sum::<f64>()).max(1e-12 * total) / (p - count) as f64;
    // Twice the most that an axis of independent columns has (Marchenko and Pastur 1967).
    let least = 2.0 * usual * (1.0 + (p as f64 / n as f64).sqrt()).powi(2);
    let kept = Vec::from_iter((0..count).filter(|&a| variances[a] > least));
    // A robust variance, so that outliers which make up an axis cannot hide along it.
    let length = |&a: &usize| {
        let deviation = MAD_TO_SD * median_and_mad(&mut row(&scores, a).to_vec()).1;
        Metric::axis_length(usual.sqrt() / deviation)
    };
    let lengths = Vec::from_iter(kept.iter().map(length));
    let axes = axes.select(Axis(0), &kept) * aview1(&lengths).insert_axis(Axis(1));
    Ok(axes.as_standard_layout().into_owned())
}
