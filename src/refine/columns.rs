//! The standardised inlying rows, stored column by column so that a support is cheap to read.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::linalg::{axpy, dot, mul, row};
use crate::scatter::Sample;
use crate::{Control, Error, Result};

pub struct Columns {
    /// One column per row, each of mean zero and mean square one.
    pub values: Array2<f64>,
    pub means: Vec<f64>,
    pub scales: Vec<f64>,
}

impl Columns {
    pub fn new(sample: Sample<'_>, rows: &[usize], control: &Control) -> Result<Self> {
        let mut values = Array2::zeros((sample.n_columns(), rows.len()));
        let groups: Vec<_> = values.axis_chunks_iter_mut(Axis(0), 8).enumerate().collect();
        let standardized = groups.into_par_iter().flat_map_iter(|(group, values)| {
            let values = values.into_slice().expect("whole rows");
            let width = values.len() / rows.len();
            for (position, &i) in rows.iter().enumerate().take_while(|_| control.check().is_ok()) {
                for (j, &value) in sample.row(i)[8 * group..][..width].iter().enumerate() {
                    values[j * rows.len() + position] = value;
                }
            }
            values.chunks_exact_mut(rows.len()).map(standardize)
        });
        let (means, scales): (Vec<f64>, Vec<f64>) = standardized.unzip();
        control.check()?;
        let constant: Vec<usize> = (0..scales.len()).filter(|&j| scales[j] == 0.0).collect();
        if !constant.is_empty() {
            return Err(Error::DegenerateInliers(constant));
        }
        Ok(Self { values, means, scales })
    }

    /// Some of the rows, centred anew but in the same units, so that loadings carry over.
    pub fn subsample(&self, sample: Sample<'_>, rows: &[usize], control: &Control) -> Option<Self> {
        let mut part = Self::new(sample, rows, control).ok()?;
        for (j, mut column) in part.values.rows_mut().into_iter().enumerate() {
            column *= part.scales[j] / self.scales[j];
        }
        part.scales.clone_from(&self.scales);
        Some(part)
    }

    /// With more columns than rows all are dependent, but two that are multiples of each other
    /// are still a fault. Such columns have the same projection on any vector, up to sign.
    pub fn refuse_duplicates(&self) -> Result<()> {
        let probe: Vec<f64> = (0..self.n_rows()).map(|i| (i as f64).powi(2).sin()).collect();
        let keys: Vec<f64> =
            self.covariances(0..self.n_columns(), &probe).iter().map(|v| v.abs()).collect();
        let mut order: Vec<usize> = (0..keys.len()).collect();
        order.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
        for (position, &a) in order.iter().enumerate() {
            let mut near = order[position + 1..].iter().take_while(|&&b| keys[b] - keys[a] < 1e-6);
            if let Some(&b) =
                near.find(|&&b| mean_product(self.column(a), self.column(b)).abs() > 1.0 - 1e-12)
            {
                return Err(Error::DependentColumns(vec![a.min(b), a.max(b)]));
            }
        }
        Ok(())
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

    /// The values of the component with these loadings on these columns.
    pub fn combine(&self, support: &[usize], loadings: &[f64]) -> Vec<f64> {
        let mut y = vec![0.0; self.n_rows()];
        for (&j, &loading) in support.iter().zip(loadings) {
            axpy(&mut y, loading, self.column(j));
        }
        y
    }

    /// The covariance of `y` with each of these columns.
    pub fn covariances(&self, columns: impl IntoIterator<Item = usize>, y: &[f64]) -> Vec<f64> {
        columns.into_iter().map(|j| mean_product(self.column(j), y)).collect()
    }

    pub fn correlation(&self, support: &[usize]) -> Array2<f64> {
        let size = support.len();
        if support.iter().copied().eq(0..self.n_columns()) {
            return mul(self.values.view(), self.values.t()) / self.n_rows() as f64;
        }
        let mut matrix = Array2::eye(size);
        for (a, b) in (0..size).flat_map(|a| (0..a).map(move |b| (a, b))) {
            matrix[(a, b)] = mean_product(self.column(support[a]), self.column(support[b]));
            matrix[(b, a)] = matrix[(a, b)];
        }
        matrix
    }
}

pub fn mean_product(a: &[f64], b: &[f64]) -> f64 {
    dot(a, b) / a.len() as f64
}

/// Gives the values mean zero and mean square one. Returns their mean and scale; the scale of
/// equal values is exactly zero.
pub fn standardize(values: &mut [f64]) -> (f64, f64) {
    let first = values[0];
    let shift = values.iter().map(|v| v - first).sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|v| *v = (*v - first) - shift);
    let scale = mean_product(values, values).sqrt();
    if scale > 0.0 {
        let factor = 1.0 / scale;
        values.iter_mut().for_each(|v| *v *= factor);
    }
    (first + shift, scale)
}
