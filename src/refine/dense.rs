//! The search for non-Gaussian directions over all columns at once, for data with many more rows
//! than columns.

use ndarray::{Array2, Axis, aview1, s};
use rayon::prelude::*;

use super::columns::{Columns, mean_product, standardize};
use super::component::Component;
use super::density::{Density, rough_negentropy};
use super::others::Others;
use crate::ics::Limits;
use crate::linalg::{Cholesky, axpy, dot, mul, row, row_mut};
use crate::{Control, Error, Result};

/// A flexible density has many poor local maxima, so starts first climb two smooth contrasts,
/// one for kurtosis and one for skewness. The best few then go on with their own densities.
const KURTOSIS_SCOUTS: usize = 16;
const SKEWNESS_SCOUTS: usize = 6;
const SCOUT_STEPS: usize = 12;
const CLIMBERS: usize = 4;
const CLIMB: Limits = Limits { tol: 0.5, max_iter: 10 };
/// Directions that share more than this of their variance are the same find.
pub const SAME: f64 = 0.7;

pub struct Dense<'a> {
    /// Possibly a subsample.
    columns: &'a Columns,
    correlation: Array2<f64>,
    /// The inverse correlation matrix, less the directions found so far.
    precision: Array2<f64>,
    /// One direction per row. Each had unit variance before those directions were removed.
    starts: Array2<f64>,
}

impl<'a> Dense<'a> {
    /// `invariant` holds the ICS directions.
    pub fn new(columns: &'a Columns, invariant: &Array2<f64>) -> Result<Self> {
        let (p, all): (usize, Vec<usize>) =
            (columns.n_columns(), (0..columns.n_columns()).collect());
        let correlation = columns.correlation(&all);
        let factor = Cholesky::new(correlation.view())
            .map_err(|pivot| Error::DegenerateInliers(vec![pivot]))?;
        let precision = factor.inverse();
        let z = mul(factor.whitener().view(), columns.values.view());
        let norms = z.mapv_into(|v| v * v).sum_axis(Axis(0)).to_vec();
        let skewness = factor.solve(&columns.covariances(all, &norms));
        let mut starts = Array2::zeros((3 * p + 1, p));
        starts.slice_mut(s![..p, ..]).assign(invariant);
        // Where loadings are sparse, a column's residual given the others leans toward a source.
        starts.slice_mut(s![p..2 * p, ..]).assign(&precision);
        starts.slice_mut(s![2 * p..3 * p, ..]).assign(&Array2::eye(p));
        starts.row_mut(3 * p).assign(&aview1(&skewness));
        normalise(&mut starts, &correlation);
        Ok(Self { columns, correlation, precision, starts })
    }

    /// Removes a direction from the search.
    pub fn deflate(&mut self, component: &Component) {
        let mut loadings = Array2::zeros((1, self.precision.nrows()));
        component.support.iter().zip(&component.loadings).for_each(|(&j, &b)| loadings[(0, j)] = b);
        let image = mul(loadings.view(), self.correlation.view());
        let new = mul(image.view(), self.precision.view());
        let variance = dot(row(&image, 0), row(&new, 0));
        if variance > 1e-12 {
            let shares = mul(self.starts.view(), mul(new.view(), self.correlation.view()).t());
            self.starts -= &(shares * &new / variance);
            self.precision -= &(&new.t() * &new / variance);
        }
    }

    /// The most non-Gaussian start outside the directions found so far.
    pub fn best_start(&self) -> Option<Vec<f64>> {
        self.best_of(&self.starts, 1).rows().into_iter().next().map(|start| start.to_vec())
    }

    /// Distinct local maxima outside the directions found so far, best first.
    pub fn summits(&self, control: &Control) -> Result<Vec<Component>> {
        let starts = self.best_of(&self.starts, KURTOSIS_SCOUTS);
        let few = starts.slice(s![..SKEWNESS_SCOUTS.min(starts.nrows()), ..]).to_owned();
        let (mut scouts, skewed) = match rayon::join(
            || self.scout(starts.clone(), |y, w| y * w, |w| w * (2.0 * w - 1.0), control),
            || self.scout(few, |y, w| y * y * w, |_| 0.0, control),
        ) {
            (Ok(a), Ok(b)) => (a, b),
            (Err(error), _) | (_, Err(error)) => return Err(error),
        };
        for more in [skewed, starts] {
            scouts.append(Axis(0), more.view()).expect("equal widths");
        }
        let climbers = self.best_of(&scouts, CLIMBERS);
        let climb = |index: usize| {
            let (all, loadings) = ((0..climbers.ncols()).collect(), row(&climbers, index).to_vec());
            let mut component = Component::new(self.columns, all, loadings, &Density::default());
            component.ascend(self.columns, &self.precision, &Others::default(), CLIMB, control)?;
            Ok(component)
        };
        let mut climbed: Vec<Component> =
            (0..climbers.nrows()).into_par_iter().map(climb).collect::<Result<_>>()?;
        climbed.sort_by(|a, b| b.density.negentropy.total_cmp(&a.density.negentropy));
        let mut distinct: Vec<Component> = Vec::new();
        for component in climbed {
            if distinct.iter().all(|other| mean_product(&other.y, &component.y).powi(2) < SAME) {
                distinct.push(component);
            }
        }
        Ok(distinct)
    }

    /// Damped fixed-point steps for all `directions` at once. With `w = 1 / (1 + y² / 3)`, the
    /// contrast has slope `slope(y, w)`, and `bend(w)` is the even part of its curvature.
    fn scout(
        &self,
        mut directions: Array2<f64>,
        slope: impl Fn(f64, f64) -> f64,
        bend: impl Fn(f64) -> f64,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let n = self.columns.n_rows() as f64;
        let (mut bends, ones) =
            (vec![0.0; self.columns.n_rows()], vec![1.0; self.columns.n_rows()]);
        for _ in 0..SCOUT_STEPS {
            control.check()?;
            let mut values = mul(directions.view(), self.columns.values.view());
            let mut mean_bends = Vec::with_capacity(values.nrows());
            for index in 0..values.nrows() {
                for (y, out) in row_mut(&mut values, index).iter_mut().zip(&mut bends) {
                    let w = 3.0 / (3.0 + *y * *y);
                    (*y, *out) = (slope(*y, w), bend(w));
                }
                mean_bends.push(mean_product(&bends, &ones));
            }
            let gradients = mul(values.view(), self.columns.values.t()) / n;
            let pulls = mul(gradients.view(), self.precision.view());
            for (index, mean_bend) in mean_bends.into_iter().enumerate() {
                let (gradient, pull) = (row(&gradients, index), row(&pulls, index));
                let direction = row_mut(&mut directions, index);
                let along = dot(direction, gradient);
                let across = (dot(pull, gradient) - along * along).max(f64::MIN_POSITIVE).sqrt();
                let length =
                    0.8 / (along - mean_bend).abs().max(across).copysign(along - mean_bend);
                direction.iter_mut().for_each(|v| *v *= 1.0 - length * along);
                axpy(direction, length, pull);
            }
            // Projecting anew stops rounding errors from growing toward a strong earlier find.
            let images = normalise(&mut directions, &self.correlation);
            directions = mul(images.view(), self.precision.view());
        }
        Ok(directions)
    }

    /// The most non-Gaussian distinct rows of `directions`, at unit variance.
    fn best_of(&self, directions: &Array2<f64>, count: usize) -> Array2<f64> {
        let rough = |block: usize| {
            let rows =
                directions.slice(s![16 * block..directions.nrows().min(16 * block + 16), ..]);
            let mut values = mul(rows, self.columns.values.view());
            (0..values.nrows()).map(move |index| {
                let y = row_mut(&mut values, index);
                if standardize(y).1 > 1e-4 { rough_negentropy(y) } else { -1.0 }
            })
        };
        let blocks = (0..directions.nrows().div_ceil(16)).into_par_iter();
        let mut directions =
            directions.select(Axis(0), &ranked(blocks.flat_map_iter(rough).collect()));
        let images = normalise(&mut directions, &self.correlation);
        let mut chosen: Vec<usize> = Vec::new();
        for index in 0..directions.nrows() {
            let shared = |&other: &usize| dot(row(&directions, other), row(&images, index)).powi(2);
            if chosen.len() < count && chosen.iter().all(|other| shared(other) < SAME) {
                chosen.push(index);
            }
        }
        directions.select(Axis(0), &chosen)
    }
}

/// Scales each direction to unit variance, and returns its covariances with the columns.
fn normalise(directions: &mut Array2<f64>, correlation: &Array2<f64>) -> Array2<f64> {
    let mut images = mul(directions.view(), correlation.view());
    for (mut direction, mut image) in directions.rows_mut().into_iter().zip(images.rows_mut()) {
        let length = direction.dot(&image).max(f64::MIN_POSITIVE).sqrt();
        direction /= length;
        image /= length;
    }
    images
}

/// The indices of the scores that are not negative, highest first.
pub fn ranked(scores: Vec<f64>) -> Vec<usize> {
    let mut order: Vec<usize> = (0..scores.len()).filter(|&i| scores[i] >= 0.0).collect();
    order.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    order
}
