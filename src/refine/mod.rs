//! The refined estimator, which is ours and not the paper's: flag outliers, then fit sparse
//! components to the other rows by maximum likelihood, with densities estimated from the data.

mod columns;
mod component;
mod curvature;
mod growth;
mod joint;
mod remainder;
mod result;
mod search;
mod span;
mod support;

pub(crate) use columns::Columns;
use component::Component;
use growth::Grower;
use joint::{Convergence, Joint, Rows};
use remainder::remainder;
use result::Fitted;
pub use result::Refined;
use search::{Search, search};
pub(crate) use support::{eliminate, threshold};

use crate::ica::{Frame, Whitened, starts};
use crate::ics::Limits;
use crate::outliers::{
    Flags, Outliers, is_tall, readmit_tails, searched_directions, searched_rows,
};
use crate::random::at_most;
use crate::scatter::{Sample, Settings};
use crate::{Control, Error, Result};

/// Fits that only decide a support or a start need no more than this.
const ROUGH: Limits = Limits { tol: 0.3, max_iter: 30 };
/// Two components that share more than this of their variance are the same find.
const MAX_OVERLAP: f64 = 0.5;
/// Single columns from which supports are grown, with and without a search over all columns.
const COLUMN_STARTS: (usize, usize) = (2, 12);

pub struct Request {
    /// For each component, the size of its support, unless the data is to choose it.
    pub counts: Vec<Option<usize>>,
    /// Whether to leave out components that cannot be told from Gaussian noise.
    pub only_significant: bool,
    pub outliers: Outliers,
    /// The tolerance is in standard errors.
    pub limits: Limits,
    pub settings: Settings,
}

impl Request {
    /// The counts of the components still owed, once so many are found.
    fn owed(&self, found: usize) -> &[Option<usize>] {
        if self.only_significant { &[] } else { &self.counts[found..] }
    }
}

pub fn refine(sample: Sample<'_>, request: &Request, control: &Control) -> Result<Refined> {
    let (counts, settings) = (&request.counts, &request.settings);
    let flags = Flags::new(sample, request.outliers, counts.len(), settings, control)?;
    let found = flags.inlying_rows().len();
    let needed =
        2 + counts.iter().flatten().copied().fold(request.owed(0).len().max(1), usize::max);
    if found < needed {
        return Err(Error::TooFewInliers { found, needed });
    }
    if is_tall(sample.n_rows(), sample.n_columns()) {
        refine_tall(sample, flags, request, control)
    } else {
        refine_wide(sample, flags, request, control)
    }
}

/// Inlying rows, whitened.
struct Inliers {
    rows: Vec<usize>,
    frame: Frame,
    data: Whitened,
}

impl Inliers {
    fn new(sample: Sample<'_>, rows: Vec<usize>, control: &Control) -> Result<Self> {
        let frame = Frame::of_rows(sample, &rows, control)?;
        Ok(Self { data: Whitened::new(sample, &rows, &frame, control)?, frame, rows })
    }

    fn view<'a>(&'a self, control: &'a Control) -> Rows<'a> {
        Rows { frame: &self.frame, data: &self.data, fixed: None, control }
    }
}

fn refine_tall(
    sample: Sample<'_>,
    mut flags: Flags,
    request: &Request,
    control: &Control,
) -> Result<Refined> {
    let (k, p, rows) = (request.counts.len(), sample.n_columns(), flags.inlying_rows());
    // A rare value may be missing from a subsample, which then will not do.
    let searched =
        Inliers::new(sample, at_most(&rows, searched_rows(p), request.settings.seed), control)
            .or_else(|_| Inliers::new(sample, rows, control))?;
    let start = match &flags.rule.model {
        Some(model) => searched.frame.directions(model.loadings().view()),
        None => starts(&searched.data, &searched.frame, searched_directions(k, p), control)?,
    };
    let Search { mut found, others } = search(searched.view(control), start, request)?;
    let searched_loadings = Component::matrix(&found, p);
    // With a hundred rows a column, that search finds whatever growing a support would.
    if searched.rows.len() < 100 * p && found.len() + 2 < p {
        let columns = Columns::new(sample, &searched.rows, control)?;
        grow(&columns, &mut found, &vec![None; k], COLUMN_STARTS.0, control)?;
    }
    found.truncate(k);

    if request.outliers == Outliers::Distance {
        let distances = flags.rule.distance.of(sample, control)?;
        for component in &found {
            readmit_tails(
                &mut flags,
                &distances,
                &result::scores(sample, component, &searched.frame.mean),
            );
        }
    }
    let (rows, whole) = (flags.inlying_rows(), &mut None);
    let inliers = if rows == searched.rows {
        &searched
    } else {
        whole.insert(Inliers::new(sample, rows, control)?)
    };
    let mut fitted = Fitted::default();
    if !found.is_empty() {
        let mut joint = Joint::new(inliers.view(control), &found)?;
        let equal_counts = request.counts.iter().all(|&count| count == request.counts[0]);
        if inliers.rows != searched.rows
            || Component::matrix(&found, p) != searched_loadings
            || !equal_counts
        {
            joint.ascend(ROUGH)?;
            joint = joint.select(&request.counts, threshold(inliers.rows.len(), p))?;
        }
        fitted.convergence = joint.ascend(request.limits)?;
        (fitted.found, fitted.errors) = (joint.components(), joint.standard_errors()?);
    }
    let owed = request.owed(fitted.found.len());
    fitted.rest =
        remainder(&Columns::of_frame(&inliers.frame), &fitted.found, &others, owed, control)?;
    Refined::new(sample, flags, fitted, Some(&inliers.frame), control)
}

/// With too few rows to whiten all columns, each component is fitted on its own support.
fn refine_wide(
    sample: Sample<'_>,
    flags: Flags,
    request: &Request,
    control: &Control,
) -> Result<Refined> {
    let columns = Columns::new(sample, &flags.inlying_rows(), control)?;
    columns.refuse_duplicates()?;
    let mut found = Vec::new();
    grow(&columns, &mut found, &request.counts, COLUMN_STARTS.1, control)?;
    found.truncate(request.counts.len());

    // Each is fitted given the others, in turn, until none moves the next by much.
    let (mut errors, mut convergence) = (vec![Vec::new(); found.len()], Convergence::default());
    for _ in 0..found.len().min(4) {
        convergence.residual = 0.0;
        for index in 0..found.len() {
            let grower =
                Grower::new(&columns, found[..index].iter().chain(&found[index + 1..]), control);
            let reached;
            (found[index], (reached, errors[index])) =
                grower.finish(&found[index], request.limits)?;
            convergence.n_iter = convergence.n_iter.max(reached.n_iter);
            convergence.residual = convergence.residual.max(reached.residual);
        }
    }
    let rest = remainder(&columns, &found, &[], request.owed(found.len()), control)?;
    Refined::new(sample, flags, Fitted { found, errors, rest, convergence }, None, control)
}

/// Adds grown components to those `found`, until there are enough and the next is the weakest.
fn grow(
    columns: &Columns,
    found: &mut Vec<Component>,
    counts: &[Option<usize>],
    n_starts: usize,
    control: &Control,
) -> Result<()> {
    let (k, n_searched) = (counts.len(), found.len());
    let mut grower = Grower::new(columns, &*found, control);
    while found.len() < (n_searched + k).min(columns.n_rows() - 2) {
        let Some(next) = grower.next(counts[found.len().min(k - 1)], n_starts)? else { break };
        if found
            .get(k - 1)
            .is_some_and(|weakest| weakest.density.negentropy > next.density.negentropy)
        {
            break;
        }
        grower.add(&next);
        found.push(next);
        Component::sort(found);
    }
    Ok(())
}
