//! The sums that describe fitted components.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use crate::linalg::{column_sums, dot, gram, mul, whiten};
use crate::parallel::reduce_blocks;
use crate::table::{BLOCK_ROWS, Sample, Whitening};
use crate::{Control, Result};

/// Sums over centred rows `x`, with components `y` and whitened rows `z`.
#[derive(Serialize, Deserialize)]
pub struct Description {
    /// `x²`
    pub squares: Array1<f64>,
    /// `y x'`
    pub products: Array2<f64>,
    /// `y⁴`
    pub fourth_powers: Array1<f64>,
    /// `|z|² z z'`, which is empty without a frame.
    pub fobi: Array2<f64>,
}

impl Description {
    pub fn of(
        sample: Sample<'_>,
        rows: &[usize],
        centre: &[f64],
        components: &Array2<f64>,
        whitening: Option<&Whitening>,
        control: &Control,
    ) -> Result<Self> {
        let of_block = |positions: std::ops::Range<usize>| {
            let x = sample.centred(rows[positions].iter().copied(), centre);
            let z = whitening.map_or_else(
                || Array2::zeros((0, 0)),
                |whitening| whiten(x.view(), &whitening.whitener),
            );
            control.check().map(|()| Self::of_block(x, z, components))
        };
        reduce_blocks(0..rows.len(), BLOCK_ROWS, &of_block, &Self::merge)
    }

    pub fn of_block(x: Array2<f64>, mut z: Array2<f64>, components: &Array2<f64>) -> Self {
        let y = mul(components.view(), x.t());
        for z in z.as_slice_mut().expect("row-major rows").chunks_exact_mut(x.ncols()) {
            let length = dot(z, z).sqrt();
            z.iter_mut().for_each(|v| *v *= length);
        }
        Self {
            products: mul(y.view(), x.view()),
            squares: column_sums(&x.mapv_into(|v| v * v)),
            fourth_powers: y.mapv_into(|v| (v * v) * (v * v)).sum_axis(Axis(1)),
            fobi: gram(z.view()),
        }
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            squares: self.squares + other.squares,
            products: self.products + other.products,
            fourth_powers: self.fourth_powers + other.fourth_powers,
            fobi: self.fobi + other.fobi,
        }
    }
}
