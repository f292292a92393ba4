//! Principal axes of the table by subspace iteration, and the count of those that stand above the noise.

use ndarray::{Array1, Array2, Axis, aview1, s};
use rand::RngExt;

use super::table::Table;
use crate::Result;
use crate::linalg::{Eigen, cross, joined, mul, ranked, row, row_mut, symmetric_eigen};
use crate::random::{Generator, generator};

/// An axis with less than this share of the first one's variance is lost in the rounding of that.
const MIN_VARIANCE: f64 = 1e-12;
/// A clear axis holds the variance of at least so many columns.
const MIN_COLUMNS: f64 = 2.0;

/// Random scores that follow the rows when those are reordered.
pub struct Starts {
    order: Vec<usize>,
    rng: Generator,
}

impl Starts {
    /// `keys` put the rows in an order of their own.
    pub fn new(keys: &[f64], seed: u64) -> Self {
        Self { order: ranked(keys.iter().copied()), rng: generator(seed, 0) }
    }

    pub fn draw(&mut self, table: &Table<'_>, count: usize) -> Array2<f64> {
        let mut scores = Array2::zeros((self.order.len(), count));
        for &i in self.order.iter().filter(|&&i| table.weights[i] > 0.0) {
            row_mut(&mut scores, i).fill_with(|| self.rng.random_range(-1.0..1.0));
        }
        table.weighted(scores)
    }
}

/// Of the table with each column multiplied by its gain, by decreasing variance.
pub struct Axes {
    /// Weighted, uncorrelated and of unit variance.
    pub scores: Array2<f64>,
    /// The covariances of the columns with the scores, times the gains.
    pub loadings: Array2<f64>,
    pub gains: Array1<f64>,
    pub variances: Vec<f64>,
}

/// The eigenvalues that are not rounding, and their vectors as columns.
fn leading(products: &Array2<f64>) -> Result<(Vec<f64>, Array2<f64>)> {
    if products.is_empty() {
        return Ok((Vec::new(), products.clone()));
    }
    let Eigen { mut values, vectors } = symmetric_eigen(products.view())?;
    values.truncate(values.partition_point(|&value| value > MIN_VARIANCE * values[0]));
    let turn = vectors.slice(s![..values.len(), ..]).t().to_owned();
    Ok((values, turn))
}

/// Uncorrelated scores of unit variance, with the same span.
pub fn whitened(scores: &Array2<f64>, n_rows: usize) -> Result<Array2<f64>> {
    let (values, turn) = leading(&(cross(scores.view(), scores.view()) / n_rows as f64))?;
    Ok(mul(scores.view(), (turn / aview1(&values).sqrt()).view()))
}

/// What is left of `scores` after their regression on the `whitened` ones that are `known`.
pub fn residuals(scores: Array2<f64>, known: &Array2<f64>, n_rows: usize) -> Array2<f64> {
    let coefficients = cross(known.view(), scores.view()) / n_rows as f64;
    scores - mul(known.view(), coefficients.view())
}

impl Axes {
    /// The best axes within the span of these weighted `scores` (Rayleigh and Ritz).
    pub fn within(table: &Table<'_>, scores: &Array2<f64>, gains: Array1<f64>) -> Result<Self> {
        let scores = whitened(scores, table.n_rows)?;
        let loadings = table.covariances(&scores)? * gains.view().insert_axis(Axis(1));
        Self::turned(scores, loadings, gains)
    }

    /// The same, for scores that are whitened and whose loadings are known.
    pub fn turned(scores: Array2<f64>, loadings: Array2<f64>, gains: Array1<f64>) -> Result<Self> {
        let (variances, turn) = leading(&cross(loadings.view(), loadings.view()))?;
        let (scores, loadings) =
            (mul(scores.view(), turn.view()), mul(loadings.view(), turn.view()));
        Ok(Self { scores, loadings, gains, variances })
    }

    pub fn width(&self) -> usize {
        self.variances.len()
    }

    /// The weights on the columns whose scores are those of the axes, once these have converged.
    pub fn weights(&self) -> Array2<f64> {
        &self.loadings * &self.gains.view().insert_axis(Axis(1)) / aview1(&self.variances)
    }

    /// The weights that project a row on the axes as unit vectors.
    pub fn unit_weights(&self) -> Array2<f64> {
        &self.loadings * &self.gains.view().insert_axis(Axis(1)) / aview1(&self.variances).sqrt()
    }

    /// The scores after a step of the iteration. A shift by half the least variance centres the spectrum of the
    /// axes that are not wanted on zero, which about halves the steps.
    pub fn next_scores(&self, table: &Table<'_>) -> Result<Array2<f64>> {
        let shift = self.variances.last().map_or(0.0, |least| least / 2.0);
        let images = table.weighted(table.scores(&self.weights())?);
        Ok(images - &self.scores * &(shift / &aview1(&self.variances)))
    }

    /// After a step, with these further scores in the span.
    pub fn step(self, table: &Table<'_>, further: Option<&Array2<f64>>) -> Result<Self> {
        let mut scores = self.next_scores(table)?;
        if let Some(further) = further {
            scores = joined(&scores, further);
        }
        Self::within(table, &scores, self.gains)
    }

    pub fn truncated(mut self, count: usize) -> Self {
        if count < self.width() {
            self.variances.truncate(count);
            self.scores = self.scores.slice(s![.., ..count]).to_owned();
            self.loadings = self.loadings.slice(s![.., ..count]).to_owned();
        }
        self
    }

    /// The variance of column `j` that the first `count` axes explain, without its gain, and its leverage on them.
    pub fn explained(&self, j: usize, count: usize) -> (f64, f64) {
        let squares = row(&self.loadings, j)[..count].iter().map(|b| b * b);
        let leverage =
            squares.clone().zip(&self.variances).map(|(square, variance)| square / variance).sum();
        (squares.sum::<f64>() / self.gains[j].powi(2), leverage)
    }

    /// The first `least` axes, and any further ones with more than this variance.
    pub fn above(self, variance: f64, least: usize) -> Self {
        let count = self.variances.partition_point(|&own| own > variance);
        self.truncated(count.max(least))
    }

    /// The count of the leading axes of a standardised table that stand above the noise.
    ///
    /// The largest eigenvalue of independent cells is about `(√r + √c)²`, where `r` and `c` are the variances that
    /// one row and one column have in all (Bandeira and van Handel 2016). For equal variances that is the edge of
    /// Marchenko and Pastur. Each axis is compared with the edge of what the axes before it leave.
    pub fn n_above_edge(&self, table: &Table<'_>) -> usize {
        // For each axis, the sums over the columns of the variance that is left before it, and of its square.
        let mut sums = vec![(0.0, 0.0); self.width()];
        for (j, (column, gain)) in table.columns.iter().zip(&self.gains).enumerate() {
            let mut left = column.variance * gain * gain;
            for (sums, b) in sums.iter_mut().zip(row(&self.loadings, j)) {
                let own = left.max(f64::EPSILON);
                (*sums, left) = ((sums.0 + own, sums.1 + own * own), left - b * b);
            }
        }
        let is_above = |&(l, &variance): &(usize, &f64)| {
            let (total, squares): (f64, f64) = sums[l];
            variance
                > ((total / (table.n_rows - 1 - l) as f64).sqrt() + (squares / total).sqrt())
                    .powi(2)
        };
        self.variances.iter().enumerate().take_while(is_above).count()
    }

    /// Those of them that are more than a single column.
    pub fn n_clear(&self, table: &Table<'_>) -> usize {
        let least = MIN_COLUMNS * table.observed();
        self.n_above_edge(table).min(self.variances.partition_point(|&variance| variance > least))
    }
}
