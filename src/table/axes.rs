//! The leading principal axes of some rows, in time proportional to their number.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, concatenate, s};
use rand::RngExt;

use super::resolution::ROUNDING_MARGIN;
use super::{Sample, rounding_shares};
use crate::linalg::{Eigen, mul, orthonormalise, symmetric_eigen};
use crate::parallel::reduce_blocks;
use crate::random::generator;
use crate::{Control, Result};

/// An axis with less than this share of the first one's variance is lost in the rounding of that.
const MIN_VARIANCE: f64 = 1e-12;
/// With at most so many columns for each axis, the whole covariance costs less than the iteration's steps.
const MAX_COLUMNS: usize = 8;
const MAX_STEPS: usize = 30;
/// Where the count is not known, so many axes are tried first.
const FIRST_COUNT: usize = 24;

/// How many axes are wanted, at most.
#[derive(Debug, Clone, Copy)]
pub enum Rank {
    Count(usize),
    /// The fewest that have this share of the variance.
    Share(f64),
}

#[derive(Clone)]
pub struct Axes {
    pub centre: Vec<f64>,
    /// Orthonormal, by decreasing variance. Some spare ones follow those that are wanted.
    pub vectors: Array2<f64>,
    pub variances: Vec<f64>,
    /// The number that are wanted, less any whose variance is only rounding.
    pub count: usize,
}

/// Rows, about their mean.
struct Centred<'a> {
    sample: Sample<'a>,
    rows: &'a [usize],
    centre: Vec<f64>,
    control: &'a Control,
}

impl Axes {
    /// The axes of these `rows`, at most `limit` of them. The iteration starts from any axes that are `near`,
    /// and ends once no variance grows in a step by `tol` times its sampling error.
    pub fn new(
        sample: Sample<'_>,
        rows: &[usize],
        (rank, limit): (Rank, usize),
        (near, tol): (Option<&Self>, f64),
        control: &Control,
    ) -> Result<Self> {
        let (n, p) = (rows.len(), sample.n_columns());
        let (centre, of_columns) = sample.means_and_variances(rows, control)?;
        let (data, total) = (Centred { sample, rows, centre, control }, of_columns.sum());
        let limit = limit.clamp(1, p);
        let mut vectors = near.map_or_else(|| Array2::zeros((0, p)), |near| near.vectors.clone());
        let mut count = match rank {
            Rank::Count(count) => count,
            Rank::Share(_) => near.map_or(FIRST_COUNT, |near| near.count),
        };
        loop {
            count = count.min(limit);
            let width = count + (count / 4).max(10);
            let eigen = match p <= MAX_COLUMNS * width {
                true => data.all_axes()?,
                false => data.iterate(widened(vectors, width)?, count, tol / (n as f64).sqrt())?,
            };
            if let Rank::Share(share) = rank {
                let mut left = share * total;
                let enough = eigen.values.iter().position(|variance| {
                    left -= variance;
                    left <= 0.0
                });
                let (needed, is_whole) = (enough.map_or(p, |a| a + 1), eigen.values.len() == p);
                if needed > count && count < limit && !is_whole {
                    (count, vectors) = (needed.min(2 * width), eigen.vectors);
                    continue;
                }
                count = needed.min(limit);
            }
            let count = count.min(data.n_real(&eigen, &of_columns));
            let (vectors, variances) = (eigen.vectors, eigen.values);
            return Ok(Self { centre: data.centre, vectors, variances, count });
        }
    }

    pub fn wanted(&self) -> ArrayView2<'_, f64> {
        self.vectors.slice(s![..self.count, ..])
    }
}

/// So many orthonormal vectors: the first of these, and then random ones.
fn widened(vectors: Array2<f64>, width: usize) -> Result<Array2<f64>> {
    let ((kept, p), mut rng) = (vectors.dim(), generator(0, vectors.nrows() as u64));
    if kept >= width {
        return Ok(vectors.slice(s![..width, ..]).to_owned());
    }
    let random = Array2::from_shape_simple_fn((width - kept, p), || rng.random::<f64>() - 0.5);
    orthonormalise(concatenate![Axis(0), vectors, random].as_standard_layout().into_owned())
}

impl Centred<'_> {
    fn all_axes(&self) -> Result<Eigen> {
        let moments = self.sample.moments_of(self.rows, &self.centre, self.control)?;
        symmetric_eigen((moments.central() / moments.mass).view())
    }

    /// Subspace iteration, until the first `count` variances grow by less than the share `tol`.
    fn iterate(&self, mut vectors: Array2<f64>, count: usize, tol: f64) -> Result<Eigen> {
        let (mut before, mut steps) = (vec![0.0; count], 0);
        loop {
            let images = self.times_covariance(&vectors)?;
            let Eigen { values, vectors: turn } =
                symmetric_eigen(mul(images.view(), vectors.t()).view())?;
            let least = MIN_VARIANCE * values[0];
            let is_settled = values.iter().zip(&before).all(|(v, b)| v - b <= tol * v + least);
            steps += 1;
            if is_settled || steps == MAX_STEPS {
                return Ok(Eigen { values, vectors: mul(turn.view(), vectors.view()) });
            }
            // The small shift keeps the vectors independent where the rows span fewer directions.
            let shifted = images / values[0] + vectors * MIN_VARIANCE;
            vectors = orthonormalise(mul(turn.view(), shifted.view()))?;
            before = values[..count].to_vec();
        }
    }

    fn times_covariance(&self, vectors: &Array2<f64>) -> Result<Array2<f64>> {
        let of_block = |positions: Range<usize>| {
            let x = self.sample.centred(self.rows[positions].iter().copied(), &self.centre);
            let scores = mul(vectors.view(), x.t());
            self.control.check().map(|()| mul(scores.view(), x.view()))
        };
        self.control.add_pass();
        let (all, size) = (0..self.rows.len(), self.sample.block_rows());
        Ok(reduce_blocks(all, size, &of_block, &|a, b| a + b)? / self.rows.len() as f64)
    }

    /// So many leading axes vary by more than the rounding of the columns and of the arithmetic.
    fn n_real(&self, eigen: &Eigen, variances: &Array1<f64>) -> usize {
        let roundings = variances * &aview1(&rounding_shares(self.sample, &variances.to_vec()));

        let ratio = self.centre.len() as f64 / self.rows.len() as f64;
        let floors =
            eigen.vectors.pow2().dot(&roundings) * (ROUNDING_MARGIN * (1.0 + ratio.sqrt()).powi(2));
        let is_real =
            |(variance, floor): &(&f64, f64)| **variance > floor + MIN_VARIANCE * eigen.values[0];
        eigen.values.iter().zip(floors).take_while(is_real).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, relative_error};

    #[test]
    fn iteration_finds_the_axes_of_the_whole_covariance() {
        let (n, p, control) = (150, 400, Control::default());
        let x = gaussian(n, 40, 1).dot(&gaussian(40, p, 2)) + gaussian(n, p, 3) + 1e6;
        let centred = &x - &x.mean_axis(Axis(0)).unwrap();
        let exact = symmetric_eigen((centred.t().dot(&centred) / n as f64).view()).unwrap();
        let share = exact.values[..35].iter().sum::<f64>() / exact.values.iter().sum::<f64>();
        for (rank, count) in [(Rank::Count(5), 5), (Rank::Share(share - 1e-6), 35)] {
            let (sample, rows) = (Sample::new(x.view()), Vec::from_iter(0..n));
            let axes = Axes::new(sample, &rows, (rank, n), (None, 1e-9), &control).unwrap();
            let leading = exact.vectors.slice(s![..count, ..]);
            assert_eq!(axes.count, count);
            let projector = axes.wanted().t().dot(&axes.wanted());
            assert!(relative_error(&projector, &leading.t().dot(&leading)) < 1e-3);
        }
    }
}
