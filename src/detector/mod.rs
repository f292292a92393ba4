//! Finding defective rows.
//!
//! Columns of many values are measured given the groups that the others define, and those others have
//! a distance of their own. Each distance becomes a p-value, from the bulk of the rows, and so does their
//! pooled evidence. A value that is not known, or a broken relation, needs no distance.

mod categories;
mod codes;
mod draft;
mod explain;
mod groups;
mod levels;
mod model;
mod null;
mod numbers;
mod observed_levels;
mod part;
mod points;
mod repeats;
mod robust;
mod rules;
mod shift;
mod tail_threshold;
mod training;

use ndarray::{Array2, Axis, aview1};

use self::draft::Draft;
pub use self::explain::{Reasons, explain};
use self::levels::Tally;
pub use self::levels::{Group, Span};
pub use self::model::Model;
pub use self::null::Null;
pub use self::observed_levels::ObservedLevels;
pub use self::part::{Part, View};
pub use self::rules::Rule;
use self::training::Training;
use crate::dependence::{Arrangement, Dependence, originals};
use crate::scatter::Settings;
use crate::table::{Basis, Sample, Spreads};
use crate::{Control, Result};

/// More than this share of the rows are a part of what is ordinary, whatever they have in common.
const MAX_DEFECTIVE: f64 = 1.0 / 3.0;
/// A state with a smaller p-value than this among the other rows is a cluster of defects.
const ODD_STATE: f64 = 0.01;
/// Cells beyond so many robust deviations would hide any dependence between the other rows.
const GROSS: f64 = 10.0;
/// In fewer rows, a run of defects cannot be told from the slow change of a series.
const MIN_SERIES: usize = 100;

#[derive(Clone)]
pub struct Request {
    /// The number of invariant coordinates to judge rows in, and in no others. Without it, the data chooses.
    pub n_components: Option<usize>,
    pub false_alarm_rate: f64,
    /// Whether the rows are in order of time. Without it, the data decides.
    pub time_series: Option<bool>,
    pub settings: Settings,
}

impl Request {
    fn is_series(&self) -> bool {
        self.time_series == Some(true)
    }
}

pub struct Fit {
    pub model: Model,
    /// The rows that it learnt from, and the outlyingness of each as if it were new.
    pub rows: Vec<usize>,
    pub outlyingness: Vec<f64>,
    /// These three are in the kept columns.
    pub location: Vec<f64>,
    pub covariance: Array2<f64>,
    pub components: Array2<f64>,
    /// Whether the rows depend on each other in their order.
    pub is_serial: bool,
}

/// `filled` has the kept columns of `table`, with a draw in each missing cell.
pub fn fit(
    table: Sample<'_>,
    filled: Sample<'_>,
    basis: &Basis,
    request: &Request,
    control: &Control,
) -> Result<Fit> {
    let training = Training::new(table, filled, basis, control)?;
    let is_serial = request.time_series == Some(true) || is_serial(filled, control)?;
    let request =
        &Request { time_series: request.time_series.or(Some(is_serial)), ..request.clone() };
    let (drafts, components) = drafts(&training, &basis.kept, request, control)?;
    let core = Vec::from_iter(drafts[0].core.iter().map(|&i| training.rows[i]));
    let (mut model, distances) = calibrated(drafts, &training, basis, request.is_series());
    let judge = |model: &Model, i: usize| {
        model.judge(&training.given().row(i), distances.iter().map(|view| view[i]))
    };
    for state in &training.states {
        if state.is_common || model.p_value(judge(&model, state.first)) > ODD_STATE {
            let cells = state.row.iter().zip(&training.spreads.spread);
            let tolerance = |x: f64, spread: f64| 1e-5 * spread + f64::from(f32::EPSILON) * x.abs();
            model.states.push(cells.map(|(&x, &spread)| (x, tolerance(x, spread))).collect());
        }
    }
    let outlyingness = (0..training.rows.len()).map(|i| judge(&model, i)).collect();

    let centre = filled.row(core[0]);
    let moments = filled.moments_of(&core, &centre, control)?;
    Ok(Fit {
        model,
        rows: training.rows,
        outlyingness,
        location: (moments.mean() + aview1(&centre)).to_vec(),
        covariance: moments.central() / moments.mass,
        components,
        is_serial,
    })
}

/// Among the rows with no gross cell.
fn is_serial(table: Sample<'_>, control: &Control) -> Result<bool> {
    let Spreads { centre, spread, .. } = Spreads::new(table, control)?;
    let is_near = |&i: &usize| {
        table
            .row(i)
            .iter()
            .zip(&centre)
            .zip(&spread)
            .all(|((x, centre), spread)| (x - centre).abs() <= GROSS * spread)
    };
    let rows = Vec::from_iter((0..table.n_rows()).filter(is_near));
    let arrangement = Arrangement {
        time_series: Some(false),
        originals: originals(table, &[]),
        ..Arrangement::default()
    };
    Ok(rows.len() >= MIN_SERIES && Dependence::new(table, &rows, &arrangement, control)?.is_serial)
}

/// One part or two, and the loadings of the chosen coordinates on the kept columns.
fn drafts(
    training: &Training<'_>,
    kept: &[usize],
    request: &Request,
    control: &Control,
) -> Result<(Vec<Draft>, Array2<f64>)> {
    let (mut levels, mut numbers): (Vec<usize>, Vec<usize>) =
        kept.iter().partition(|&&j| training.tallies[j].has_levels());
    if request.n_components.is_some_and(|k| k > numbers.len()) {
        (levels, numbers) = (Vec::new(), kept.to_vec());
    }
    let (mut drafts, mut components) = (Vec::new(), Array2::zeros((0, kept.len())));
    if !numbers.is_empty() {
        let groups = Vec::from_iter(levels.iter().flat_map(|&j| training.tallies[j].groups()));
        let (draft, loadings) = numbers::fit(training, &numbers, &groups, request, control)?;
        components = Array2::zeros((loadings.nrows(), kept.len()));
        for (column, j) in loadings.axis_iter(Axis(1)).zip(&numbers) {
            components.column_mut(kept.partition_point(|other| other < j)).assign(&column);
        }
        drafts.push(draft);
    }
    if !levels.is_empty() && request.n_components.is_none() {
        drafts.push(categories::fit(training, &levels, request, control)?);
    }
    Ok((drafts, components))
}

/// The model, and for each view the log squared distances of the training rows.
fn calibrated(
    drafts: Vec<Draft>,
    training: &Training<'_>,
    basis: &Basis,
    is_series: bool,
) -> (Model, Vec<Vec<f64>>) {
    let (table, spreads) = (training.given(), &training.spreads);
    let beyond = drafts.iter().map(|draft| draft.beyond).fold(0.0, f64::max);
    let is_in_bulk = |&i: &usize| !drafts.iter().any(|draft| draft.is_beyond[i]);
    let mut bulk = Vec::from_iter((0..table.n_rows()).filter(is_in_bulk));
    // Views that leave no majority between them do not agree on which rows are defects.
    if 2 * bulk.len() <= table.n_rows() {
        bulk = (0..table.n_rows()).collect();
    }
    let (parts, distances): (Vec<_>, Vec<_>) =
        drafts.into_iter().map(|draft| (draft.part, draft.distances)).unzip();
    let distances = distances.concat();
    let relations = basis.relations.iter().filter(|relation| !relation.terms.is_empty());
    let rules = relations.map(|r| Rule::new(r, table, &spreads.centre, &spreads.spread)).collect();
    // A constant has no scale of its own. After centring, its rounding is on that of the other columns.
    let finest = basis.kept.iter().map(|&j| spreads.spread[j]).fold(f64::INFINITY, f64::min);
    let observed = Tally::observed_levels(table, &training.tallies, is_series, 1e-7 * finest);
    let mut model = Model { parts, joint: None, rules, observed, states: Vec::new() };
    if distances.len() > 1 {
        let of_row = |&i: &usize| model.evidence(distances.iter().map(|view| view[i]));
        let evidence = null::sorted(bulk.iter().map(of_row).collect());
        model.joint = Some(Null::new(&evidence, beyond, 1.0));
    }
    (model, distances)
}
