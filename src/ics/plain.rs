//! Plain ICS: the joint diagonalisation of two scatters.

use ndarray::{Array1, Array2, s};

use super::{Fit, StopReason, fix_signs};
use crate::linalg::{Cholesky, mul, row, symmetric_eigen};
use crate::{Error, Result};

/// `unmixing S1 unmixing' = I` and `unmixing S2 unmixing' = diag(kurtosis)`.
pub struct Ics {
    pub s1: Array2<f64>,
    pub s2: Array2<f64>,
    /// One invariant coordinate per row.
    pub unmixing: Array2<f64>,
    /// Decreasing.
    pub kurtosis: Vec<f64>,
}

impl Ics {
    /// Both matrices are symmetric and row-major.
    pub fn new(s1: Array2<f64>, s2: Array2<f64>) -> Result<Self> {
        let factor = |name, s: &Array2<f64>| {
            Cholesky::new(s.view()).map_err(|pivot| Error::NotPositiveDefinite { name, pivot })
        };
        // A Cholesky root, unlike the symmetric one, is as accurate in any units.
        let whitener = factor("S1", &s1)?.whitener();
        let half = mul(whitener.view(), factor("S2", &s2)?.root.view());
        let eigen = symmetric_eigen(mul(half.view(), half.t()).view())?;
        let unmixing = mul(eigen.vectors.view(), whitener.view());
        Ok(Self { s1, s2, unmixing, kurtosis: eigen.values })
    }

    /// The same problem for columns divided by `scales`.
    pub fn rescaled(mut self, scales: &Array1<f64>) -> Self {
        for s in [&mut self.s1, &mut self.s2] {
            s.indexed_iter_mut().for_each(|((i, j), v)| *v /= scales[i] * scales[j]);
        }
        self.unmixing *= scales;
        self
    }

    /// The first `k` invariant coordinates.
    pub fn leading(&self, k: usize) -> Fit {
        let mut components = self.unmixing.slice(s![..k, ..]).to_owned();
        fix_signs(&mut components);
        Fit {
            components,
            kurtosis: self.kurtosis[..k].to_vec(),
            n_iter: 1,
            stop_reason: StopReason::Converged,
            residual: 0.0,
        }
    }

    /// `b'S2b / b'S1b` for each row `b`.
    pub fn kurtosis_of(&self, components: &Array2<f64>) -> Vec<f64> {
        let mut support = Vec::with_capacity(components.ncols());
        let of_row = |j: usize| {
            let b = row(components, j);
            support.clear();
            support.extend((0..b.len()).filter(|&i| b[i] != 0.0));
            let (mut first, mut second) = (0.0, 0.0);
            for &i in &support {
                let (s1, s2) = (row(&self.s1, i), row(&self.s2, i));
                let sums = support
                    .iter()
                    .fold((0.0, 0.0), |(x, y), &l| (x + s1[l] * b[l], y + s2[l] * b[l]));
                (first, second) = (first + b[i] * sums.0, second + b[i] * sums.1);
            }
            second / first
        };
        (0..components.nrows()).map(of_row).collect()
    }
}
