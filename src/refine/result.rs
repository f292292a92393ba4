//! The fitted components, brought back to the original units and the final inliers.

use ndarray::{Array1, Array2};

use super::columns::{Columns, standardize};
use super::outliers::{Flags, readmit_tails};
use super::search::Found;
use crate::ics::fix_signs;
use crate::linalg::{axpy, dot, row, row_mut};
use crate::scatter::Sample;
use crate::{Control, Result};

/// Components by decreasing negentropy, in the original units, one per row of each matrix.
pub struct Refined {
    pub flags: Flags,
    pub location: Array1<f64>,
    pub components: Array2<f64>,
    pub standard_errors: Array2<f64>,
    /// The covariance of each component with each column, on the inliers.
    pub covariances: Array2<f64>,
    pub negentropy: Vec<f64>,
    /// The fourth moment over three.
    pub kurtosis: Vec<f64>,
    pub significant: Vec<bool>,
    /// The covariance and FOBI scatters that gave the starts, unless the data is too wide.
    pub scatters: Option<[Array2<f64>; 2]>,
    pub n_iter: usize,
    /// The largest distance of a significant component from its maximum, in standard errors.
    pub residual: f64,
}

fn scores(
    sample: Sample<'_>,
    rows: impl Iterator<Item = usize>,
    centre: &[f64],
    loadings: &[f64],
) -> Vec<f64> {
    let support: Vec<usize> = (0..loadings.len()).filter(|&j| loadings[j] != 0.0).collect();
    rows.map(|i| support.iter().map(|&j| (sample.row(i)[j] - centre[j]) * loadings[j]).sum())
        .collect()
}

impl Refined {
    pub(super) fn new(
        sample: Sample<'_>,
        columns: &Columns,
        found: &[Found],
        mut flags: Flags,
        scatters: Option<[Array2<f64>; 2]>,
        control: &Control,
    ) -> Result<Self> {
        let zeros = Array2::zeros((found.len(), columns.n_columns()));
        let (mut components, mut standard_errors) = (zeros.clone(), zeros.clone());
        for (index, Found { component, significant }) in found.iter().enumerate() {
            control.check()?;
            let errors = component.standard_errors(columns)?;
            for (position, &j) in component.support.iter().enumerate() {
                components[(index, j)] = component.loadings[position] / columns.scales[j];
                standard_errors[(index, j)] = errors[position] / columns.scales[j];
            }
            if *significant {
                let loadings = row(&components, index);
                readmit_tails(
                    &mut flags,
                    &scores(sample, 0..sample.n_rows(), &columns.means, loadings),
                );
            }
        }
        fix_signs(&mut components);
        let significant = found.iter().filter(|found| found.significant);
        let mut refined = Self {
            flags,
            location: columns.means.clone().into(),
            components,
            standard_errors,
            covariances: zeros,
            negentropy: found.iter().map(|found| found.component.density.negentropy).collect(),
            kurtosis: Vec::new(),
            significant: found.iter().map(|found| found.significant).collect(),
            scatters,
            n_iter: found.iter().map(|found| found.component.n_iter).fold(1, usize::max),
            residual: significant.map(|found| found.component.residual).fold(0.0, f64::max),
        };
        refined.standardize_on_inliers(sample, control)?;
        Ok(refined)
    }

    /// Centres on the final inliers, and scales each component to unit variance there.
    fn standardize_on_inliers(&mut self, sample: Sample<'_>, control: &Control) -> Result<()> {
        let rows = self.flags.inlying_rows();
        let (n, centre) = (rows.len() as f64, self.location.to_vec());
        let weighted_sum = |weights: &[f64], out: &mut [f64]| {
            for (block, weights) in rows.chunks(256).zip(weights.chunks(256)) {
                let centred = sample.centred(block.iter().copied(), &centre);
                weights.iter().enumerate().for_each(|(i, w)| axpy(out, w / n, row(&centred, i)));
            }
            control.check()
        };
        weighted_sum(&vec![1.0; rows.len()], self.location.as_slice_mut().expect("contiguous"))?;
        for index in 0..self.components.nrows() {
            let mut y = scores(sample, rows.iter().copied(), &centre, row(&self.components, index));
            let scale = standardize(&mut y).1;
            self.components.row_mut(index).mapv_inplace(|v| v / scale);
            self.standard_errors.row_mut(index).mapv_inplace(|v| v / scale);
            weighted_sum(&y, row_mut(&mut self.covariances, index))?;
            let squares: Vec<f64> = y.iter().map(|y| y * y).collect();
            self.kurtosis.push(dot(&squares, &squares) / (3.0 * n));
        }
        Ok(())
    }
}
