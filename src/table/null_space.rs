//! Whether a scatter matrix is singular, and in which columns. Each column has a floor: the share of its
//! variance below which a variance counts as zero.

use ndarray::Array2;

use crate::Result;
use crate::linalg::{Cholesky, symmetric_eigen};

/// The orthonormal combinations of standardised columns whose variance is below the floors.
///
/// Testing `correlation - diag(floors)` for definiteness does not depend on the column order,
/// as the size of a Cholesky pivot would.
pub fn null_space(scatter: &Array2<f64>, floors: &[f64]) -> Result<Option<Array2<f64>>> {
    let excess = excess(scatter, floors);
    if Cholesky::new(excess.view()).is_ok() {
        return Ok(None);
    }
    let eigen = symmetric_eigen(excess.view())?;
    let first_null = eigen.values.partition_point(|&v| v > 0.0).min(floors.len() - 1);
    Ok(Some(eigen.vectors.slice_move(ndarray::s![first_null.., ..])))
}

/// Whether [`null_space`] is empty, which is quicker to tell than what it holds.
pub fn clears(scatter: &Array2<f64>, floors: &[f64]) -> bool {
    Cholesky::new(excess(scatter, floors).view()).is_ok()
}

fn excess(scatter: &Array2<f64>, floors: &[f64]) -> Array2<f64> {
    let scales = scatter.diag().mapv(|v| 1.0 / v.max(f64::MIN_POSITIVE).sqrt());
    Array2::from_shape_fn(scatter.dim(), |(i, j)| {
        scatter[(i, j)] * scales[i] * scales[j] - if i == j { floors[i] } else { 0.0 }
    })
}

/// The columns that have a part in [`null_space`], unless it is empty.
pub fn dependent_columns(scatter: &Array2<f64>, floors: &[f64]) -> Result<Option<Vec<usize>>> {
    let involved = |null: Array2<f64>| {
        (0..floors.len()).filter(|&j| null.column(j).dot(&null.column(j)) > 1e-8).collect()
    };
    Ok(null_space(scatter, floors)?.map(involved))
}
