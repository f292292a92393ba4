//! The rows on which components are tested.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, aview1};
use rayon::prelude::*;

use crate::Result;
use crate::data::rows::{InMemory, Subset};
use crate::linalg::{Orthonormal, gram, normalise_rows, product, row_mut, standardize};
use crate::model::{Columns, Component, MAX_OVERLAP};
use crate::solve::REPEAT;
use crate::table::{is_tall, positions};

/// A column of a wide table shows the scale of a row unless it correlates this much with a component.
const MAX_CORRELATION: f64 = 0.5;
/// In standard deviations. One Gaussian value in twenty is beyond it.
const FAR: f64 = 2.0;

pub enum TestRows {
    /// They have been whitened.
    Tall(Arc<Subset>),
    Wide(Arc<Columns>),
}

impl TestRows {
    pub fn new(table: &InMemory<'_>) -> Result<Self> {
        match is_tall(table.subset.rows.len(), table.sample().n_columns())
            && table.whitened().is_ok()
        {
            true => Ok(Self::Tall(table.subset.clone())),
            false => Ok(Self::Wide(Arc::new(Columns::new(table)?))),
        }
    }

    pub fn n_rows(&self) -> usize {
        match self {
            Self::Tall(subset) => subset.rows.len(),
            Self::Wide(columns) => columns.n_rows(),
        }
    }

    /// A row for each component, of mean zero and variance one.
    pub fn values(&self, components: &[Component]) -> Array2<f32> {
        let (mut values, n) = (Array2::zeros((components.len(), self.n_rows())), self.n_rows());
        match self {
            Self::Tall(subset) => {
                let (whitening, z) = subset.whitened();
                let mut directions = Component::directions(components, whitening);
                normalise_rows(&mut directions);
                let directions = directions.mapv(|v| v as f32);
                let blocks = z.values.axis_chunks_iter(Axis(0), n.min(1024));
                let parts =
                    Vec::from_iter(blocks.zip(values.axis_chunks_iter_mut(Axis(1), n.min(1024))));
                parts
                    .into_par_iter()
                    .for_each(|(z, mut y)| y.assign(&product(directions.view(), z.t())));
            }
            Self::Wide(columns) => {
                for (mut y, component) in values.rows_mut().into_iter().zip(components) {
                    let own = columns.standardize(&mut component.clone());
                    y.iter_mut().zip(own).for_each(|(y, own)| *y = own as f32);
                }
            }
        }
        values
    }

    /// The squared length of each whitened row, in a space that holds these `values`, and its dimension.
    ///
    /// Whitening so few rows as a wide table has would shorten the long ones. So its other columns are left as they
    /// are, and count as the dimensions `ν` that give their rows' cosines the mean square `1 / ν`.
    pub fn lengths(&self, values: &Array2<f32>) -> (Vec<f32>, usize) {
        match self {
            Self::Tall(subset) => {
                let z = &subset.whitened().1.values;
                let rows =
                    z.as_slice().expect("row-major rows").par_chunks(z.ncols()).with_min_len(4096);
                (rows.map(|z| aview1(z).dot(&aview1(z))).collect(), z.ncols())
            }
            Self::Wide(columns) => {
                let (n, mut is_other) = (columns.n_rows(), vec![true; columns.n_columns()]);
                for y in values.rows() {
                    let correlations =
                        columns.all_covariances(&Vec::from_iter(y.iter().map(|&y| y.into())));
                    is_other
                        .iter_mut()
                        .zip(correlations)
                        .for_each(|(is, own)| *is &= own.abs() < MAX_CORRELATION);
                }
                let (mut squares, mut products) = (vec![f64::MIN_POSITIVE; n], vec![0.0; n / 2]);
                for x in positions(&is_other, true).into_iter().map(|j| columns.column(j)) {
                    squares.iter_mut().zip(x).for_each(|(sum, x)| *sum += x * x);
                    products
                        .iter_mut()
                        .zip(x.iter().zip(&x[n / 2..]))
                        .for_each(|(sum, (a, b))| *sum += a * b);
                }
                let cosines =
                    (0..n / 2).map(|t| products[t] / squares[t] * products[t] / squares[t + n / 2]);
                let count = is_other.iter().filter(|&&is| is).count() as f64;
                let dimension = ((n / 2) as f64 / cosines.sum::<f64>()).min(count).round();
                let others = squares.iter().map(|own| (own * dimension / count.max(1.0)) as f32);
                let lengths =
                    others.zip(values.pow2().sum_axis(Axis(0))).map(|(others, own)| others + own);
                (lengths.collect(), dimension as usize + values.nrows())
            }
        }
    }

    /// The `components`, and then those of the `others` that lie outside them.
    pub fn with_others(&self, components: &[Component], others: &[Component]) -> Vec<Component> {
        let (Self::Tall(subset), mut basis) = (self, Orthonormal::default()) else {
            return components.to_vec();
        };
        let [own, more] =
            [components, others].map(|all| Component::directions(all, &subset.whitened().0));
        basis.add_new(&own, usize::MAX, REPEAT);
        let new = basis.add_new(&more, usize::MAX, MAX_OVERLAP);
        components.iter().chain(new.into_iter().map(|i| &others[i])).cloned().collect()
    }

    /// The standard deviations of these columns, and their correlations. Among very many columns, some have their
    /// one far value in the same row. So those of a wide table are winsorised first.
    pub fn correlation(&self, support: &[usize]) -> (Array1<f64>, Array2<f64>) {
        match self {
            Self::Tall(subset) => {
                let covariance = subset
                    .whitened()
                    .0
                    .covariance
                    .select(Axis(0), support)
                    .select(Axis(1), support);
                let scales = covariance.diag().sqrt();
                let correlation = covariance / &scales / scales.view().insert_axis(Axis(1));
                (scales, correlation)
            }
            Self::Wide(columns) => {
                let cell = |(a, i): (usize, usize)| columns.column(support[a])[i].clamp(-FAR, FAR);
                let mut x = Array2::from_shape_fn((support.len(), columns.n_rows()), cell);
                (0..support.len()).for_each(|a| _ = standardize(row_mut(&mut x, a)));
                (
                    support.iter().map(|&j| columns.scales[j]).collect(),
                    gram(x.t()) / columns.n_rows() as f64,
                )
            }
        }
    }
}
