//! The rows from which the detector measures, with their groups, ridges and repeats.

use ndarray::{Array2, ArrayView2, s};

use crate::linalg::mul;
use crate::scatter::{Ellipsoid, Points};
use crate::table::{Moments, Sample};
use crate::{Control, Result};

/// A series is held out in so many blocks.
const N_BLOCKS: usize = 10;
/// What keeps a group with no row in the core where it is, in rows.
const ANCHOR: f64 = 0.01;

/// Rows that start with the indicators of their groups.
#[derive(Clone, Copy)]
pub struct Grouped<'a> {
    pub sample: Sample<'a>,
    /// What is added to the variance of each column that is no indicator.
    pub floors: &'a [f64],
    pub copies: &'a [f64],
}

impl Points for Grouped<'_> {
    fn sample(&self) -> Sample<'_> {
        self.sample
    }

    fn regularise(&self, covariance: &mut Array2<f64>, moments: &Moments) -> Result<()> {
        let floors = self.floors.iter().map(|floor| floor * moments.mass);
        let freedom = (moments.mass - self.n_groups() as f64 - 1.0).max(1.0);
        for (j, squares) in std::iter::repeat_n(ANCHOR, self.n_groups()).chain(floors).enumerate() {
            covariance[(j, j)] +=
                (squares + 1e-13 * moments.second[(j, j)]) / freedom + f64::MIN_POSITIVE;
        }
        Ok(())
    }

    fn copies(&self, row: usize) -> f64 {
        self.copies[row]
    }

    fn n_groups(&self) -> usize {
        self.sample.n_columns() - self.floors.len()
    }
}

impl Grouped<'_> {
    /// With its distances. In a series, each block of rows is measured from the core outside it, where that is most
    /// of it.
    pub fn held_out(
        &self,
        fit: Ellipsoid,
        is_series: bool,
        control: &Control,
    ) -> Result<Ellipsoid> {
        let (mut fit, (n, p)) = (fit.measured(self, control)?, self.sample.dim());
        let n_blocks = if is_series { N_BLOCKS } else { 0 };
        for block in (0..n_blocks).map(|k| k * n / n_blocks..(k + 1) * n / n_blocks) {
            let others = Vec::from_iter(fit.core.iter().copied().filter(|i| !block.contains(i)));
            if 2 * others.len() > fit.core.len() + p {
                let rows = self.sample.block(block.clone());
                let sizes = Ellipsoid::new(self, others, control)?
                    .sizes(Sample::new(rows.view()), control)?;
                block.zip(sizes).for_each(|(i, size)| fit.distances[i] = size.1);
            }
        }
        Ok(fit)
    }
}

/// The coordinates in which the distance is Euclidean, on columns that `map` takes to the points'.
pub fn coordinates(fit: &Ellipsoid, map: ArrayView2<'_, f64>) -> Array2<f64> {
    mul(fit.whitening.whitener.slice(s![fit.n_groups.., ..]), map)
}
