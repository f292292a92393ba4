//! The sums that describe fitted components.

use ndarray::{Array1, Array2, aview1};
use serde::{Deserialize, Serialize};

use crate::linalg::{dot, gram, mul, weighted_sums, whiten};
use crate::parallel::reduce_blocks;
use crate::table::{BLOCK_ROWS, Sample, Whitening};
use crate::{Control, Result};

/// Sums over centred rows `x` with weights `w`, components `y` and whitened rows `z`.
#[derive(Serialize, Deserialize)]
pub struct Description {
    /// What the rows are centred on.
    pub mean: Array1<f64>,
    /// `Σ w`
    pub mass: f64,
    /// `Σ w x²`
    pub squares: Array1<f64>,
    /// `Σ w y x'`
    pub products: Array2<f64>,
    /// `Σ w y⁴`
    pub fourth_powers: Array1<f64>,
    /// `Σ w |z|² z z'`, which is empty without a whitening.
    pub fobi: Array2<f64>,
}

impl Description {
    pub fn of(
        sample: Sample<'_>,
        rows: &[usize],
        loadings: &Array2<f64>,
        whitening: Option<&Whitening>,
        control: &Control,
    ) -> Result<Self> {
        let mean = match whitening {
            Some(whitening) => whitening.mean.clone(),
            None => sample.means_and_variances(rows, control)?.0,
        };
        let of_block = |positions: std::ops::Range<usize>| {
            let rows = &rows[positions];
            let x = sample.centred(rows.iter().copied(), &mean);
            let z = whitening
                .map_or_else(|| Array2::zeros((0, 0)), |own| whiten(x.view(), &own.whitener));
            let weights = Vec::from_iter(rows.iter().map(|&i| sample.weight(i)));
            control.check().map(|()| Self::of_block(x, z, &weights, loadings))
        };
        let sums = reduce_blocks(0..rows.len(), BLOCK_ROWS, &of_block, &Self::merge)?;
        Ok(Self { mean: mean.into(), ..sums })
    }

    /// With no `mean` yet.
    pub fn of_block(
        x: Array2<f64>,
        mut z: Array2<f64>,
        weights: &[f64],
        loadings: &Array2<f64>,
    ) -> Self {
        let rows = z.as_slice_mut().expect("row-major rows").chunks_exact_mut(x.ncols());
        for (z, weight) in rows.zip(weights) {
            let length = (weight * dot(z, z)).sqrt();
            z.iter_mut().for_each(|v| *v *= length);
        }
        let (y, w) = (mul(loadings.view(), x.t()), aview1(weights));
        Self {
            mean: Array1::zeros(0),
            mass: w.sum(),
            products: mul((&y * &w).view(), x.view()),
            squares: weighted_sums(&x.mapv_into(|v| v * v), weights.iter().copied()),
            fourth_powers: y.mapv_into(|v| (v * v) * (v * v)).dot(&w),
            fobi: gram(z.view()),
        }
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            mean: self.mean,
            mass: self.mass + other.mass,
            squares: self.squares + other.squares,
            products: self.products + other.products,
            fourth_powers: self.fourth_powers + other.fourth_powers,
            fobi: self.fobi + other.fobi,
        }
    }
}
