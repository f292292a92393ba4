//! The distances within the columns of many values, given each row's groups.
//!
//! One is within the invariant coordinates of high kurtosis (Archimbaud, Nordhausen and Ruiz-Gazen
//! 2018), where a few defects stand out that many columns would drown. The other is within all
//! coordinates, and finds clusters, which have no high kurtosis, and defects of a new kind.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, concatenate, s};

use super::Request;
use super::draft::Draft;
use super::groups::{effects, indicators, select, widths};
use super::levels::Group;
use super::part::{Part, log_distance};
use super::points::coordinates;
use super::robust::robust;
use super::tail_threshold::Prior;
use super::training::Training;
use crate::ics::{Ics, fix_signs};
use crate::linalg::{Cholesky, gram, mul};
use crate::random::at_most;
use crate::scatter::{Checked, Ellipsoid, Scatter};
use crate::table::{Sample, searched_rows};
use crate::{Control, Error, Result};

/// The share of these columns' false alarms that goes to the coordinates of high kurtosis.
const CHOSEN_SHARE: f64 = 0.05;
/// No column is taken to be recorded more finely than this share of its spread.
const FINEST: f64 = 1e-5;
/// The chance that a group which is like the rest gets a mean of its own.
const GROUP_LEVEL: f64 = 0.01;
/// The weight of a row that is far from the core of all rows in placing its group. So a group stays
/// with that core if one of its rows is there for every seven that are not.
const DISTRUST: f64 = 0.15;

/// The part in these columns, and the loadings of its chosen coordinates on them.
pub fn fit(
    training: &Training<'_>,
    columns: &[usize],
    candidates: &[Group],
    request: &Request,
    control: &Control,
) -> Result<(Draft, Array2<f64>)> {
    let (table, settings) = (training.filled(), &request.settings);
    let (values, centre, spread) = training.standardised(columns);
    let steps = Array1::from_iter(columns.iter().map(|&j| training.tallies[j].step())) / &spread;
    let floors = steps.mapv(|step| step.max(FINEST).powi(2) / 12.0).to_vec();

    let pooled = robust(training.points(&values, &floors), settings, control)?;
    let rows = at_most(&training.without_strays(), searched_rows(columns.len()), settings.seed);
    let (regular, own) = (table.rows(&rows), Sample::new(values.view()).rows(&rows));
    let regular = regular.sample();
    let groups = select(candidates, regular, own.sample().matrix().view(), GROUP_LEVEL, control)?;
    let (q, marks) = (groups.len(), indicators(&groups, table));
    let is_near = |i: usize| pooled.core.binary_search(&rows[i]).is_ok();
    let trust = |i, _: &[f64]| if is_near(i) { 1.0 } else { DISTRUST };
    let effects =
        effects(indicators(&groups, regular).view(), own.sample().matrix().view(), trust, control)?;
    let residuals = values - mul(marks.view(), effects.view());
    let grouped = beside(marks.view(), residuals.view());
    let points = training.points(&grouped, &floors);
    let all = if q > 0 { robust(points, settings, control)? } else { pooled };
    let all = points.held_out(all, request.is_series(), control)?;

    // It takes the part's inputs to the points.
    let mut map = Array2::eye(q + columns.len());
    map.slice_mut(s![q.., ..q]).assign(&-&effects.t());
    map.slice_mut(s![q.., q..]).diag_mut().assign(&spread.recip());
    let (shares, level) = all.whitening.mean.split_at(q);
    let level = (aview1(shares).dot(&effects) + aview1(level)) * spread + centre;
    let (loadings, mut whitener) = (coordinates(&all, map.view()), Array2::zeros(map.dim()));
    whitener.slice_mut(s![..q, ..q]).assign(&whitener_of(&marks - &aview1(shares))?);
    whitener.slice_mut(s![q.., ..]).assign(&loadings);
    let logs = Vec::from_iter(rows.iter().map(|&i| log_distance(all.distances[i])));
    let part = Part {
        groups,
        columns: columns.to_vec(),
        mean: shares.iter().copied().chain(level).collect(),
        whitener,
        n_core: all.core.len(),
        widths: widths(candidates, regular, &logs, control)?,
        views: Vec::new(),
    };
    let mut draft = Draft::new(part, all.core.clone());
    // No row is a defect that is nearer than the core's are on average.
    let prior = |fit: &Ellipsoid| Prior { freedom: fit.degrees(), floor: fit.degrees().0.ln() };
    if request.n_components.is_none() {
        draft.add(training, loadings, &all.distances, prior(&all), 1.0 - CHOSEN_SHARE)?;
    }

    let directions = match invariant_coordinates(Sample::new(residuals.view()), request, control) {
        // Rows that are far enough out to swamp the covariance need no help to be seen.
        Err(error) if request.n_components.is_none() && error != Error::Cancelled => {
            Array2::zeros((0, columns.len()))
        }
        directions => directions.map_err(|error| error.renumbered(columns))?,
    };
    if directions.is_empty() {
        return Ok((draft, directions));
    }
    let within = beside(marks.view(), mul(residuals.view(), directions.t()).view());
    let floors = directions.pow2().dot(&aview1(&floors)).to_vec();
    let points = training.points(&within, &floors);
    let chosen = Ellipsoid::new(&points, all.core, control)?;
    let chosen = points.held_out(chosen, request.is_series(), control)?;
    let projected = mul(directions.view(), map.slice(s![q.., ..]));
    let loadings =
        coordinates(&chosen, concatenate![Axis(0), map.slice(s![..q, ..]), projected].view());
    let mut components = loadings.slice(s![.., q..]).to_owned();
    fix_signs(&mut components);
    draft.add(training, loadings, &chosen.distances, prior(&chosen), CHOSEN_SHARE)?;
    Ok((draft, components))
}

fn beside(left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>) -> Array2<f64> {
    let mut both = Array2::zeros((left.nrows(), left.ncols() + right.ncols()));
    both.slice_mut(s![.., ..left.ncols()]).assign(&left);
    both.slice_mut(s![.., left.ncols()..]).assign(&right);
    both
}

/// Of centred indicators.
fn whitener_of(marks: Array2<f64>) -> Result<Array2<f64>> {
    let factor = Cholesky::new((gram(marks.view()) / marks.nrows() as f64).view());
    Ok(factor.or(Err(Error::Numerical("Comparing the groups")))?.whitener())
}

/// The leading FOBI directions: of those with more kurtosis than chance gives, the ones before the
/// steepest fall.
fn invariant_coordinates(
    sample: Sample<'_>,
    request: &Request,
    control: &Control,
) -> Result<Array2<f64>> {
    let (data, n, p) = (Checked::new(sample, control)?, sample.n_rows() as f64, sample.n_columns());
    let [first, second] =
        data.estimate_pair([Scatter::Covariance, Scatter::Fobi], None, &request.settings)?;
    let ics = Ics::new(first.matrix, second.matrix)?;
    // For Gaussian rows the scatter's entries have a variance of 2 / (n (p + 2)), and a symmetric
    // matrix of such noise reaches 2 √p deviations. The rest is a margin.
    let null_edge = 1.0 + 4.0 * ((p as f64).sqrt() + 3.0) * (2.0 / (n * (p as f64 + 2.0))).sqrt();
    let fall = |k: &usize| ics.kurtosis[k - 1] / ics.kurtosis[*k];
    let steepest = (1..p)
        .filter(|k| ics.kurtosis[k - 1] > null_edge)
        .max_by(|a, b| fall(a).total_cmp(&fall(b)));
    let k = request.n_components.or(steepest).unwrap_or(0);
    Ok(ics.unmixing.slice(s![..k.min(p), ..]).to_owned())
}
