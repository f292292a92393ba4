//! The refined estimator, which is ours and not the paper's: flag outliers, then fit sparse
//! components to the other rows by maximum likelihood, with densities estimated from the data.

mod columns;
mod component;
mod dense;
mod density;
mod outliers;
mod search;
mod support;

use ndarray::{Array1, Array2};

pub(crate) use columns::{Columns, standardize};
use dense::Dense;
pub use outliers::{Flags, Metric};
use search::find_components;
pub(crate) use support::{eliminate, threshold};

use crate::ics::{Ics, Limits, fix_signs};
use crate::linalg::{axpy, dot, row, row_mut};
use crate::scatter::{Checked, Sample, Scatter, Settings};
use crate::{Control, Error, Result};

/// The search over all columns looks at no more rows than this, or 50 per column.
const MAX_SEARCHED: usize = 20_000;

pub struct Request {
    /// For each component, the size of its support, unless the data is to choose it.
    pub counts: Vec<Option<usize>>,
    /// Whether to leave out components that cannot be told from Gaussian noise.
    pub only_significant: bool,
    /// The tolerance is in standard errors.
    pub limits: Limits,
    pub settings: Settings,
}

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

pub fn refine(sample: Sample<'_>, request: &Request, control: &Control) -> Result<Refined> {
    let mut flags = Flags::new(sample, &request.settings, control)?;
    let rows = flags.inlying_rows();
    let columns = Columns::new(sample, &rows)?;
    let (n, p) = (rows.len(), sample.n_columns());
    columns.refuse_duplicates()?;
    let mut needed = request.counts.iter().flatten().copied().max().unwrap_or(1);
    if !request.only_significant {
        needed = needed.max(request.counts.len());
    }
    if n < needed + 2 {
        return Err(Error::TooFewInliers { found: n, needed: needed + 2 });
    }

    let scatters = outliers::is_tall(sample.n_rows(), p)
        .then(|| inlier_scatters(sample, &flags, control))
        .transpose()?;
    let searched = crate::random::at_most(&rows, MAX_SEARCHED.max(50 * p), request.settings.seed);
    // A rare value may be missing from a subsample, which then will not do.
    let subsample = (searched.len() < n).then(|| columns.subsample(sample, &searched)).flatten();
    let dense = scatters.clone().map(|[s1, s2]| {
        let invariant = Ics::new(s1, s2)?.unmixing * ndarray::aview1(&columns.scales);
        let attempt =
            subsample.as_ref().and_then(|subsample| Dense::new(subsample, &invariant).ok());
        attempt.map_or_else(|| Dense::new(&columns, &invariant), Ok)
    });
    let found = find_components(&columns, dense.transpose()?, request, control)?;
    let (components, significant): (Vec<_>, Vec<_>) =
        found.into_iter().map(|found| (found.component, found.significant)).unzip();

    let (mut loadings, mut errors) =
        (Array2::zeros((components.len(), p)), Array2::zeros((components.len(), p)));
    for (index, component) in components.iter().enumerate() {
        let own = component
            .support
            .iter()
            .zip(&component.loadings)
            .zip(component.standard_errors(&columns)?);
        for ((&j, loading), error) in own {
            loadings[(index, j)] = loading / columns.scales[j];
            errors[(index, j)] = error / columns.scales[j];
        }
    }
    fix_signs(&mut loadings);
    for index in (0..components.len()).filter(|&index| significant[index]) {
        let y = scores(sample, 0..sample.n_rows(), &columns.means, row(&loadings, index));
        outliers::readmit_tails(&mut flags, &y);
    }
    let residuals =
        components.iter().zip(&significant).filter(|(_, s)| **s).map(|(c, _)| c.residual);
    let mut refined = Refined {
        location: columns.means.clone().into(),
        covariances: Array2::zeros(loadings.dim()),
        components: loadings,
        standard_errors: errors,
        negentropy: components.iter().map(|c| c.density.negentropy).collect(),
        kurtosis: Vec::new(),
        n_iter: components.iter().map(|c| c.n_iter).max().unwrap_or(0).max(1),
        residual: residuals.fold(0.0, f64::max),
        flags,
        significant,
        scatters,
    };
    refined.standardize_on_inliers(sample, control)?;
    Ok(refined)
}

fn inlier_scatters(
    sample: Sample<'_>,
    flags: &Flags,
    control: &Control,
) -> Result<[Array2<f64>; 2]> {
    let counts: Vec<f64> = flags.inliers.iter().map(|&kept| f64::from(kept)).collect();
    let estimate = || {
        let data = Checked::new(sample.with_counts(&counts), control)?;
        data.estimate_pair([Scatter::Covariance, Scatter::Fobi], None, &Settings::default())
    };
    match estimate() {
        Ok(pair) => Ok(pair.map(|estimate| estimate.matrix)),
        Err(Error::DependentColumns(columns)) => Err(Error::DegenerateInliers(columns)),
        Err(error) => Err(error),
    }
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
