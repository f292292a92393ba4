//! The mean and the covariance of a core of rows, and how far each row is from the others.

use ndarray::{Array2, ArrayView2, s};
use rayon::prelude::*;

use crate::linalg::{Cholesky, dot, row};
use crate::table::{BLOCK_ROWS, Sample};
use crate::{Control, Error, Result};

/// A series is held out in so many blocks.
const N_BLOCKS: usize = 10;
/// What keeps a group with no row in the core where it is, in rows.
const ANCHOR: f64 = 0.01;

/// Rows that start with the indicators of `n_groups` groups. The other columns are measured given those.
#[derive(Clone, Copy)]
pub struct Points<'a> {
    pub sample: Sample<'a>,
    pub n_groups: usize,
    /// What is added to the variance of each other column.
    pub floors: &'a [f64],
    /// For each row, how many rows' worth of the core goes when it is held out.
    pub copies: &'a [f64],
}

pub struct Ellipsoid {
    /// Increasing.
    pub core: Vec<usize>,
    pub mean: Vec<f64>,
    /// Lower triangular, of the core's sums of squares.
    whitener: Array2<f64>,
    n_groups: usize,
    /// Squared, of every row. One in the core is measured from the rest of it.
    pub distances: Vec<f64>,
}

impl Ellipsoid {
    pub fn new(points: Points<'_>, core: Vec<usize>, control: &Control) -> Result<Self> {
        let mut fit = Self::unmeasured(points, core, control)?;
        let sizes = fit.sizes(points.sample, control)?;
        fit.distances = sizes.iter().map(|size| size.1 * fit.freedom()).collect();
        for &i in &fit.core {
            let (leverage, distance) = sizes[i];
            let copies = points.copies[i];
            let left = (1.0 - copies * (leverage + 1.0 / fit.core.len() as f64)).max(0.01);
            // A row that alone spans a direction has no finite distance from the others.
            let room = (left - copies * distance).max(1e-3 * left);
            fit.distances[i] = (fit.freedom() - copies).max(1.0) * distance / (left * room);
        }
        Ok(fit)
    }

    fn unmeasured(points: Points<'_>, core: Vec<usize>, control: &Control) -> Result<Self> {
        let (centre, n_groups) = (points.sample.row(core[0]), points.n_groups);
        let moments = points.sample.moments_of(&core, centre, control)?;
        let mut squares = moments.central();
        let floors = points.floors.iter().map(|floor| floor * moments.mass);
        let additions = std::iter::repeat_n(ANCHOR, n_groups).chain(floors);
        for (j, addition) in additions.enumerate() {
            squares[(j, j)] += addition + 1e-13 * moments.second[(j, j)] + f64::MIN_POSITIVE;
        }
        let factor = Cholesky::new(squares.view()).or(Err(Error::Numerical("The detector")))?;
        let mean = moments.mean().iter().zip(centre).map(|(shift, x)| x + shift).collect();
        Ok(Self { core, mean, whitener: factor.whitener(), n_groups, distances: Vec::new() })
    }

    /// The squared lengths of each whitened row in its groups, and in the rest given those.
    fn sizes(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<(f64, f64)>> {
        let mut sizes = vec![(0.0, 0.0); sample.n_rows()];
        sizes.par_chunks_mut(BLOCK_ROWS).enumerate().try_for_each(|(block, out)| {
            let rows = block * BLOCK_ROWS..block * BLOCK_ROWS + out.len();
            let z = sample.whitened(rows, &self.mean, &self.whitener);
            for (i, out) in out.iter_mut().enumerate() {
                let (groups, rest) = row(&z, i).split_at(self.n_groups);
                *out = (dot(groups, groups), dot(rest, rest));
            }
            control.check()
        })?;
        Ok(sizes)
    }

    /// In a series, measures each block of rows from the core outside it, where that is most of it.
    pub fn held_out(
        mut self,
        points: Points<'_>,
        is_series: bool,
        control: &Control,
    ) -> Result<Self> {
        let (n, n_blocks) = (self.distances.len(), if is_series { N_BLOCKS } else { 0 });
        for block in (0..n_blocks).map(|k| k * n / n_blocks..(k + 1) * n / n_blocks) {
            let others = Vec::from_iter(self.core.iter().copied().filter(|i| !block.contains(i)));
            if 2 * others.len() > self.core.len() + self.mean.len() {
                let fit = Self::unmeasured(points, others, control)?;
                let rows = points.sample.view().slice_move(s![block.clone(), ..]);
                let sizes = fit.sizes(Sample::new(rows), control)?;
                block.zip(sizes).for_each(|(i, size)| self.distances[i] = size.1 * fit.freedom());
            }
        }
        Ok(self)
    }

    /// The rows up to this squared distance.
    pub fn within(&self, cutoff: f64) -> Vec<usize> {
        (0..self.distances.len()).filter(|&i| self.distances[i] <= cutoff).collect()
    }

    /// The degrees of freedom of the covariance.
    fn freedom(&self) -> f64 {
        self.core.len().saturating_sub(self.n_groups + 1).max(1) as f64
    }

    /// The degrees of freedom of the F distribution that the distances of Gaussian rows follow.
    pub fn degrees(&self) -> (f64, f64) {
        let width = (self.mean.len() - self.n_groups) as f64;
        (width, (self.freedom() - width + 1.0).max(1.0))
    }

    /// The coordinates in which the distance is Euclidean, on columns that `map` takes to the points'.
    pub fn loadings(&self, map: ArrayView2<'_, f64>) -> Array2<f64> {
        crate::linalg::mul(self.whitener.slice(s![self.n_groups.., ..]), map)
            * self.freedom().sqrt()
    }
}
