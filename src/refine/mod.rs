//! The refined estimator, which is ours and not the paper's: flag outliers, then fit sparse
//! components to the other rows by maximum likelihood, with densities estimated from the data.

mod columns;
mod component;
mod curvature;
mod dense;
mod description;
mod find;
mod given;
mod joint;
mod label;
mod remainder;
mod result;
mod source;
mod span;
mod support;
mod tall;
mod whole;
mod wide;

use columns::Columns;
use component::Component;
pub use description::Description;
use label::Labelled;
pub use result::Refined;
pub use source::{Local, Source};

use crate::ics::Limits;
use crate::outliers::cells::{Gaussian, culprits};
use crate::outliers::{Options, Outliers, Preparation, Prepared};
use crate::search::MAX_OVERLAP;
use crate::serial::{GLANCE, STRETCH, Serial};
use crate::table::{Sample, is_tall, positions};
use crate::{Control, Error, Result};

/// Fits that only decide a support or a start need no more than this.
const ROUGH: Limits = Limits { tol: 0.3, max_iter: 30 };
/// A weak source may be significant only once it is sparse, so this many more are always tried.
const SPARE: usize = 4;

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
    pub options: Options,
}

impl Request {
    /// The counts of the components still owed, once so many are found.
    fn owed(&self, found: usize) -> &[Option<usize>] {
        if self.only_significant { &[] } else { &self.counts[found..] }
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

/// A row and a column.
pub type Cell = (usize, usize);

/// A fit to the kept columns of a table, and what was set aside for it.
pub struct Outcome {
    pub preparation: Preparation,
    pub fit: Refined,
    /// Of all columns, on the inliers.
    pub total_variance: f64,
    /// Whether the rows depend strongly on each other.
    pub is_serial: bool,
    pub inliers: Vec<bool>,
    /// Each that is filled in, or is why its row is an outlier.
    pub cells: Vec<Cell>,
}

/// The rows to fit, as prepared in this way.
pub type Connect<'a> = &'a dyn Fn(&Preparation) -> Box<dyn Source + 'a>;

/// With `elsewhere`, the `sample` only serves the search. It holds the way to all rows, and a stretch of
/// consecutive ones.
pub fn refine(
    sample: Sample<'_>,
    elsewhere: Option<(Connect<'_>, Sample<'_>)>,
    request: &Request,
    control: &Control,
) -> Result<Outcome> {
    let (preparation, prepared) = Preparation::learn(sample, &request.options, control)?;
    let (mut cells, kept) = (preparation.filled_cells(&prepared), &preparation.basis.kept);
    let request = &request.within(positions(&prepared.inliers, true).len(), kept.len())?;
    let stretch =
        elsewhere.map(|(_, stretch)| preparation.apply(stretch, 0, control)).transpose()?;
    let limit = if request.time_series { STRETCH } else { GLANCE };
    let dependence = preparation.serial(stretch.as_ref().unwrap_or(&prepared), limit, control)?;
    let is_serial = dependence.as_ref().is_some_and(Serial::is_strong);
    let dependence = dependence.filter(|_| request.time_series);
    let serial = dependence.as_ref();
    let fit = || {
        if !is_tall(sample.n_rows(), kept.len()) {
            let prepared = prepared.narrowed(&preparation);
            return Ok((wide::fit(&prepared, request, serial, control)?, prepared));
        }
        let (start, prepared) = tall::Start::new(&preparation, prepared, request, serial, control)?;
        let local = Local::new(&prepared, control);
        let elsewhere = elsewhere.map(|(connect, _)| connect(&preparation));
        let fit = start.finish(
            elsewhere.as_deref(),
            &local,
            preparation.cells.is_some(),
            request,
            serial,
            control,
        )?;
        Ok((fit, prepared))
    };
    let (fit, prepared) = fit().map_err(|error: Error| error.renumbered(kept))?;
    cells.extend(wrong_cells(&preparation, &prepared, fit.cell_model().as_ref(), control)?);
    let total_variance =
        fit.variances.sum() + preparation.basis.dropped_variance(sample, &prepared.inliers);
    Ok(Outcome { is_serial, inliers: prepared.inliers, preparation, fit, total_variance, cells })
}

/// The inliers and the cells set aside in more rows, which start at `offset` in their table.
pub fn marks(
    (preparation, model): &(Preparation, Option<Gaussian>),
    chunk: Sample<'_>,
    offset: usize,
    control: &Control,
) -> Result<(Vec<bool>, Vec<Cell>)> {
    let prepared = preparation.apply(chunk, offset as u64, control)?;
    let (mut cells, narrowed) =
        (preparation.filled_cells(&prepared), prepared.narrowed(preparation));
    cells.extend(wrong_cells(preparation, &narrowed, model.as_ref(), control)?);
    Ok((narrowed.inliers, cells))
}

/// The cells that make rows outliers. With two columns, either could be the one.
fn wrong_cells(
    preparation: &Preparation,
    narrowed: &Prepared<'_>,
    model: Option<&Gaussian>,
    control: &Control,
) -> Result<Vec<Cell>> {
    let (kept, sample) = (&preparation.basis.kept, Sample::new(narrowed.values.view()));
    let is_sought = kept.len() > 2 && preparation.outliers() == Some(Outliers::Auto);
    let Some(model) = model.filter(|_| is_sought) else { return Ok(Vec::new()) };
    let cells = culprits(sample, &positions(&narrowed.inliers, false), model.clone(), control)?;
    Ok(cells.into_iter().map(|(i, j)| (i, kept[j])).collect())
}
