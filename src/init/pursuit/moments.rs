//! What the third and fourth moments of the rows say of the sources before any is found.
//!
//! Let whitened rows `z` mix sources along the directions `eₐ`, with skewness `γₐ` and excess kurtosis `κₐ`. Then
//! `E[|z|² z] = Σ γₐ eₐ` (Móri, Rohatgi and Székely 1994), and `E[|z|² z z'] - (p + 2) I = Σ κₐ eₐ eₐ'` (Cardoso 1989).
//! So they give the mean shape of the sources in a direction, even where that is an even mixture of many and looks
//! Gaussian.

use ndarray::{Array1, Array2, Axis, concatenate};

use super::contrast::Terms;
use crate::data::rows::Whitened;
use crate::linalg::{mul, normalise_rows, symmetric_eigen};
use crate::table::Whitening;
use crate::{Control, Result};

/// The moments only tip a search, so they are shrunk less than would be best for an estimate.
const ERROR_SHARE: f64 = 0.75;

pub struct Moments {
    /// Both are shrunk by the share that is sampling error, the second toward a multiple of the identity (Ledoit and
    /// Wolf 2004).
    skewness: Array1<f64>,
    kurtosis: Array2<f64>,
}

impl Moments {
    pub fn new(data: &Whitened, control: &Control) -> Result<Self> {
        let (n, p) = (data.values.nrows() as f64, data.values.ncols() as f64);
        let skewness = data.third_moments(None, control)?.remove_axis(Axis(0)) / n;
        let mut kurtosis = data.fourth_moments(control)? / n;
        let mean = kurtosis.diag().sum() / p;
        kurtosis.diag_mut().mapv_inplace(|v| v - mean);
        // Each entry of either has about the variance of `|z|²`, over `n`.
        let error = ERROR_SHARE * p * (mean - p).max(0.0) / n;
        // The eigenvectors are kept, whatever is left of the eigenvalues.
        let kept = |entries: f64, size: f64| (1.0 - entries * error / size).max(1e-3);
        kurtosis *= kept(p * p, kurtosis.pow2().sum());
        kurtosis.diag_mut().mapv_inplace(|v| v + mean - (p + 2.0) * (n - 1.0) / (n + 1.0));
        Ok(Self { skewness: &skewness * kept(p, skewness.dot(&skewness)), kurtosis })
    }

    /// For each direction, the excess kurtosis and the skewness to expect of its sources, squeezed to between -1 and 1.
    pub fn shapes(&self, directions: &Array2<f64>) -> Vec<Terms> {
        let kurtosis =
            (mul(directions.view(), self.kurtosis.view()) * directions).sum_axis(Axis(1));
        let pairs = kurtosis.into_iter().zip(directions.dot(&self.skewness));
        pairs.map(|(kurtosis, skewness)| [kurtosis.tanh(), skewness.tanh()]).collect()
    }

    /// The FOBI directions, the columns, and each column's residual given the others, which leans toward
    /// a source with sparse loadings.
    pub fn candidates(&self, whitening: &Whitening) -> Result<Array2<f64>> {
        let fobi = symmetric_eigen(self.kurtosis.view())?.vectors;
        let all = concatenate![Axis(0), fobi, whitening.root, whitening.whitener.t()];
        let mut all = all.as_standard_layout().into_owned();
        normalise_rows(&mut all);
        Ok(all)
    }
}
