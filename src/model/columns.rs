//! The standardised inlying rows, stored column by column so that a support is cheap to read.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::component::Component;
use crate::data::rows::InMemory;
use crate::density::{Density, Histogram};
use crate::linalg::{Cholesky, axpy, dot, gram, row, standardize};
use crate::table::{Whitening, rounding_shares};
use crate::{Control, Error, Result};

pub struct Columns {
    /// One column per row, each of mean zero and mean square one.
    values: Array2<f64>,
    pub scales: Vec<f64>,
    /// The share of each one's variance that is due to rounding.
    pub roundings: Vec<f64>,
    /// The cells of `values` that are imputed, if any can be.
    imputed: Option<Array2<bool>>,
    /// Of the rows. They count in the likelihood, and not in what only proposes.
    weights: Option<Vec<f64>>,
}

impl Columns {
    pub fn new(table: &InMemory<'_>) -> Result<Self> {
        let (sample, rows, control) = (table.sample(), &table.subset.rows, table.control);
        let mut values = Array2::zeros((sample.n_columns(), rows.len()));
        let groups: Vec<_> = values.axis_chunks_iter_mut(Axis(0), 8).enumerate().collect();
        let standardized = groups.into_par_iter().flat_map_iter(|(group, values)| {
            let values = values.into_slice().expect("whole rows");
            let (width, mut buffer) = (values.len() / rows.len(), Vec::new());
            for (position, &i) in rows.iter().enumerate().take_while(|_| control.check().is_ok()) {
                for (j, &value) in
                    sample.read(i, 8 * group..8 * group + width, &mut buffer).iter().enumerate()
                {
                    values[j * rows.len() + position] = value;
                }
            }
            values.chunks_exact_mut(rows.len()).map(standardize)
        });
        let scales: Vec<f64> = standardized.collect();
        control.check()?;
        let constant: Vec<usize> = (0..scales.len()).filter(|&j| scales[j] == 0.0).collect();
        if !constant.is_empty() {
            return Err(Error::DegenerateInliers(constant));
        }
        let roundings = rounding_shares(sample, &Vec::from_iter(scales.iter().map(|s| s * s)));
        let imputed = table
            .imputed
            .map(|all| Array2::from_shape_fn(values.dim(), |(j, i)| all[(rows[i], j)]));
        Ok(Self { values, scales, roundings, imputed, weights: sample.weights_of(rows) })
    }

    /// A few imagined rows that have the covariance of a whitening, and so the same regressions.
    pub fn of_whitening(whitening: &Whitening) -> Self {
        let (scales, p) = (whitening.covariance.diag().mapv(f64::sqrt), whitening.mean.len());
        let values = Array2::from_shape_fn((p, p), |(j, i)| {
            whitening.root[(j, i)] * (p as f64).sqrt() / scales[j]
        });
        let (scales, roundings) = (scales.to_vec(), vec![0.0; p]);
        Self { values, scales, roundings, imputed: None, weights: None }
    }

    pub fn n_rows(&self) -> usize {
        self.values.ncols()
    }

    pub fn n_columns(&self) -> usize {
        self.values.nrows()
    }

    pub fn column(&self, j: usize) -> &[f64] {
        row(&self.values, j)
    }

    /// These columns in their own units, stored row by row.
    pub fn rows<'a>(&self, support: &[usize], control: &'a Control) -> InMemory<'a> {
        let entry = |(i, a): (usize, usize)| self.values[(support[a], i)] * self.scales[support[a]];
        let values = Array2::from_shape_fn((self.n_rows(), support.len()), entry);
        InMemory::new(values, self.weights.clone(), control)
    }

    pub fn values_of(&self, component: &Component) -> Vec<f64> {
        let mut y = vec![0.0; self.n_rows()];
        for (&j, &loading) in component.support.iter().zip(&component.loadings) {
            axpy(&mut y, loading * self.scales[j], self.column(j));
        }
        y
    }

    /// Scales the component to unit variance, and returns its values.
    pub fn standardize(&self, component: &mut Component) -> Vec<f64> {
        let mut y = self.values_of(component);
        let scale = standardize(&mut y);
        component.loadings.iter_mut().for_each(|loading| *loading /= scale);
        y
    }

    /// The component's density in the rows where none of its cells is imputed, unless that is all of them.
    /// In the others, the errors of the imputation could pass for a heavy tail.
    pub fn density_of_complete_cases(&self, component: &Component) -> Option<Density> {
        let (imputed, density) = (self.imputed.as_ref()?, &component.density);
        let is_complete = |i: usize| !component.support.iter().any(|&j| imputed[(j, i)]);
        let complete =
            self.values_of(component).into_iter().enumerate().filter(|&(i, _)| is_complete(i));
        let mut y: Vec<f64> = complete.map(|(_, y)| y).collect();
        if y.len() < 4 * component.support.len() || standardize(&mut y) == 0.0 {
            return Some(Density::default());
        }
        (y.len() < self.n_rows())
            .then(|| density.refit(&Histogram::of_values(&y, density.log.grid)))
    }

    /// The covariance of `y` with every column.
    pub fn all_covariances(&self, y: &[f64]) -> Vec<f64> {
        let all = (0..self.n_columns()).into_par_iter().with_min_len(256);
        all.map(|j| dot(self.column(j), y) / y.len() as f64).collect()
    }

    /// The least-squares fit of `target` on these columns.
    pub fn regression(&self, support: Vec<usize>, target: &[f64]) -> Result<Component> {
        let x = self.values.select(Axis(0), &support);
        let factor = Cholesky::new(gram(x.t()).view());
        let factor = factor.map_err(|_| Error::DegenerateInliers(support.clone()))?;
        let standardised =
            factor.solve(&Vec::from_iter(support.iter().map(|&j| dot(self.column(j), target))));
        // Where fewer columns give the target exactly, the others still count as used.
        let loading =
            |(&j, b): (&usize, f64)| if b == 0.0 { f64::EPSILON } else { b } / self.scales[j];
        let loadings = support.iter().zip(standardised).map(loading).collect();
        Ok(Component { support, loadings, density: Density::default() })
    }
}
