//! The refined estimator, which is ours and not the paper's: flag outliers, then fit sparse
//! components to the other rows by maximum likelihood, with densities estimated from the data.

mod columns;
mod component;
mod dense;
mod density;
mod others;
mod outliers;
mod result;
mod search;
mod support;

use ndarray::Array2;

pub(crate) use columns::Columns;
use dense::Dense;
pub use outliers::{Flags, Metric};
pub use result::Refined;
use search::find_components;
pub(crate) use support::{eliminate, threshold};

use crate::ics::{Ics, Limits};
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

pub fn refine(sample: Sample<'_>, request: &Request, control: &Control) -> Result<Refined> {
    let flags = Flags::new(sample, &request.settings, control)?;
    let rows = flags.inlying_rows();
    let columns = Columns::new(sample, &rows, control)?;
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
    let subsample =
        (searched.len() < n).then(|| columns.subsample(sample, &searched, control)).flatten();
    let dense = scatters.clone().map(|[s1, s2]| {
        let invariant = Ics::new(s1, s2)?.unmixing * ndarray::aview1(&columns.scales);
        let attempt =
            subsample.as_ref().and_then(|subsample| Dense::new(subsample, &invariant).ok());
        attempt.map_or_else(|| Dense::new(&columns, &invariant), Ok)
    });
    let found = find_components(&columns, dense.transpose()?, request, control)?;
    Refined::new(sample, &columns, &found, flags, scatters, control)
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
