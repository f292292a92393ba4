//! The refined estimator, which is ours and not the paper's: flag outliers, then fit sparse
//! components to the other rows by maximum likelihood, with densities estimated from the data.

mod comparison;
mod complete_cases;
mod hypotheses;
mod imputation;
mod initial;
mod lagged;
mod mixture;
mod outlier_model;
mod reduced;
mod result;
mod tall;
mod timeline;
mod wide;

use ndarray::Axis;

use self::hypotheses::likeliest;
pub use self::initial::InitialFit;
pub use self::outlier_model::{OutlierModel, Screened};
pub use self::result::Refined;
use crate::data::rows::{Local, Source};
use crate::ics::Limits;
use crate::infer::{Report, dependence};
use crate::outliers::{Cell, Options, Preparation, Reduction, overwritten_share};
use crate::serial::Serial;
use crate::solve::ROUGH;
use crate::table::{Rank, Sample, Whitening, positions, tall_rows};
use crate::{Control, Error, Result};

/// Over all columns, a longer climb would fit the noise.
pub const SHORT: Limits = Limits { max_iter: 10, ..ROUGH };
/// A weak source may be significant only once it is sparse, so this many more are always tried.
pub const SPARE: usize = 4;

/// The `limits`, with more steps where there are many sources, which take longer to part.
pub fn for_sources(limits: Limits, n_sources: usize) -> Limits {
    Limits { max_iter: limits.max_iter.max(3 * n_sources), ..limits }
}

#[derive(Clone)]
pub struct Request {
    /// For each component, the size of its support, unless the data is to choose it.
    pub counts: Vec<Option<usize>>,
    /// Whether there may be fewer components, as the rank allows.
    pub up_to_rank: bool,
    /// Whether to leave out components that cannot be told from Gaussian noise.
    pub only_significant: bool,
    /// The tolerance is in standard errors.
    pub limits: Limits,
    pub time_series: bool,
    /// Of the principal subspace to work in, if not in the columns.
    pub max_rank: Option<Rank>,
    /// The highest order of a source's autoregression. Above zero, all rows must be at hand.
    pub max_lag: usize,
    /// The rows, in order, that do not follow the one before them in time.
    pub breaks: Vec<usize>,
    pub options: Options,
}

impl Request {
    /// The counts of the components still owed, once so many are found.
    fn owed(&self, found: usize) -> &[Option<usize>] {
        if self.only_significant { &[] } else { &self.counts[found..] }
    }

    /// The time of a row. A break counts as one step more.
    fn time(&self, row: usize) -> usize {
        row + self.breaks.partition_point(|&start| start <= row)
    }

    /// What can be asked of so many inliers, in so many columns.
    fn within(&self, found: usize, rank: usize) -> Result<Self> {
        if self.counts.len() > rank && !self.up_to_rank {
            return Err(Error::AboveRank { rank, asked: self.counts.len() });
        }
        let counts = self.counts.iter().take(rank).map(|count| count.map(|count| count.min(rank)));
        let request = Self { counts: counts.collect(), ..self.clone() };
        let sizes = request.counts.iter().flatten().copied();
        let needed = 2 + sizes.fold(request.owed(0).len().max(1), usize::max);
        if found < needed { Err(Error::TooFewInliers { found, needed }) } else { Ok(request) }
    }
}

/// A fit to the kept columns of a table, and what was set aside for it.
pub struct Outcome {
    pub outlier_model: OutlierModel,
    pub fit: Refined,
    /// After a reduction, the row whose scores are zero, and whose other part is the inliers' mean.
    pub offset: Vec<f64>,
    /// The sum of the variances of all columns, on the inliers.
    pub total_variance: f64,
    /// Whether the rows depend strongly on each other.
    pub is_serial: bool,
    pub inliers: Vec<bool>,
    /// Each cell that is filled in, or is why its row is an outlier.
    pub cells: Vec<Cell>,
    /// The share of rows in which a given value was replaced.
    pub overwritten: f64,
}

/// Gives access to all rows that pass a screen. The frame is that of the rows that were searched.
pub type Connect<'a> = &'a dyn Fn(&OutlierModel, &Whitening) -> Box<dyn Source + 'a>;

/// For rows held in chunks: how to reach them all, and a stretch of consecutive ones to judge serial
/// dependence by.
pub type Streamed<'a> = (Connect<'a>, Sample<'a>);

/// With rows `remote`, the `sample` only serves the search.
pub fn refine(
    sample: Sample<'_>,
    remote: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Outcome> {
    match request.max_rank {
        Some(rank) => reduced::refine(sample, rank, remote, request, control),
        None => refine_columns(sample, None, remote, request, control),
    }
}

/// After a `reduction`, the columns are its scores.
fn refine_columns(
    sample: Sample<'_>,
    reduction: Option<&Reduction>,
    remote: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Outcome> {
    // Nominate rows and cells.
    let hypotheses = Preparation::hypotheses(sample, &request.options, control)?;

    // Search for directions, and then ascend and judge in turn.
    let Screened { mut outlier_model, mut prepared, start } =
        likeliest(sample, hypotheses, &request.options, true, control)?;
    outlier_model.reduction = reduction.cloned();
    let kept = &outlier_model.preparation.basis.kept;
    let request = &request.within(positions(&prepared.inliers, true).len(), kept.len())?;
    let stretch =
        remote.map(|(_, stretch)| outlier_model.apply(stretch, 0, control)).transpose()?;
    let dependence =
        dependence(stretch.as_ref().unwrap_or(&prepared), request.time_series, control)?;
    let serial = dependence.as_ref().filter(|_| request.time_series);
    let axes = reduction.map(|reduction| reduction.subspace.axes.select(Axis(0), kept));
    let report = Report { serial, axes: axes.as_ref() };

    // Select the components and their supports, and fit them to every inlier.
    let remote = remote
        .zip(start.as_ref())
        .map(|((connect, _), start)| connect(&outlier_model, &start.rows_searched.whitening));
    let fitted = match start {
        Some(start) => tall::fit(
            start,
            (&outlier_model.preparation, &mut prepared),
            remote.as_deref(),
            request,
            report,
            control,
        ),
        None if request.max_lag > 0 => {
            Err(Error::TooWideForLags { found: sample.n_rows(), needed: tall_rows(kept.len()) })
        }
        None => wide::fit(&prepared, request, report, control),
    };
    let fitted = fitted.map_err(|error| error.renumbered(kept))?;

    // Describe them.
    let local = Local::new(&prepared, control);
    let fit = Refined::new(remote.as_deref().unwrap_or(&local), &local, fitted, report.axes)?;
    Ok(Outcome {
        total_variance: fit.variances.sum()
            + outlier_model.preparation.basis.dropped_variance(sample, &prepared.inliers),
        is_serial: dependence.as_ref().is_some_and(Serial::is_strong),
        cells: outlier_model.cells(&prepared, fit.cell_model(), control)?,
        overwritten: overwritten_share(&prepared.filled_cells(), sample),
        inliers: prepared.inliers,
        offset: Vec::new(),
        outlier_model,
        fit,
    })
}

/// The first steps alone, for the analyses that need only the rows and cells.
pub fn prepare<'a>(
    sample: Sample<'a>,
    options: &Options,
    control: &Control,
) -> Result<Screened<'a>> {
    likeliest(sample, Preparation::hypotheses(sample, options, control)?, options, false, control)
}
