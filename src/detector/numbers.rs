//! The distances within the columns of many values, given each row's groups.
//!
//! One is within the invariant coordinates of high kurtosis (Archimbaud, Nordhausen and Ruiz-Gazen
//! 2018), where a few defects stand out that many columns would drown. The other is within all
//! coordinates, and finds clusters, which have no high kurtosis, and defects of a new kind.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, concatenate, s};
use rand::RngExt;

use super::apart::Prior;
use super::ellipsoid::{Ellipsoid, Points};
use super::groups::{effects, indicators, select, widths};
use super::levels::Group;
use super::part::{Part, log_distance};
use super::training::{Draft, Training};
use super::{MAX_DEFECTIVE, Request};
use crate::ics::{Ics, fix_signs};
use crate::linalg::{Cholesky, gram, mul};
use crate::random::generator;
use crate::scatter::{Checked, Scatter, mcd};
use crate::statistics::{f_upper_quantile, median};
use crate::table::{Frame, Sample, Spreads};
use crate::{Control, Error, Result};

/// The share of the false alarms that goes to the coordinates of high kurtosis.
const CHOSEN_SHARE: f64 = 0.1;
/// No column is taken to be recorded more finely than this share of its spread.
const FINEST: f64 = 1e-5;
/// A group stays with the core if one of its rows is there for every seven that are not.
const DISTRUST: f64 = 0.15;
const MAX_REWEIGHTINGS: usize = 6;

/// Each group is to have ten rows that the columns do not need.
pub fn most_groups(table: Sample<'_>) -> usize {
    let (n, p) = table.view().dim();
    (n.saturating_sub(p) / 10).min(2 * p + 30)
}

/// The part in these columns, and the loadings of its chosen coordinates on them.
pub fn fit(
    training: &Training<'_>,
    columns: &[usize],
    candidates: &[Group],
    request: &Request,
    control: &Control,
) -> Result<(Draft, Array2<f64>)> {
    let (table, seed) = (training.filled(), request.settings.seed);
    let Spreads { centre, spread, .. } = &training.spreads(columns);
    let (centre, spread) = (aview1(centre), aview1(spread));
    let values = (&table.columns(columns) - &centre) / spread;
    let step = |(&j, spread): (&usize, &f64)| (training.tallies[j].step() / spread).max(FINEST);
    let floors = Vec::from_iter(columns.iter().zip(spread).map(|x| step(x).powi(2) / 12.0));
    let points = |values, n_groups, floors| Points {
        sample: Sample::new(values),
        n_groups,
        floors,
        copies: &training.copies,
    };

    let mut all = robust(points(values.view(), 0, &floors), seed, control)?;
    let groups = select(candidates, table, values.view(), (0.05, most_groups(table)), control)?;
    let (q, marks) = (groups.len(), indicators(&groups, table));
    let trust =
        |i: usize, _: &[f64]| if all.core.binary_search(&i).is_ok() { 1.0 } else { DISTRUST };
    let effects = effects(marks.view(), values.view(), trust, control)?;
    let residuals = &values - &mul(marks.view(), effects.view());
    let grouped = beside(marks.view(), residuals.view());
    if q > 0 {
        all = robust(points(grouped.view(), q, &floors), seed, control)?;
    }
    if request.time_series {
        all.hold_out_blocks(points(grouped.view(), q, &floors), control)?;
    }

    // From the inputs to the points.
    let mut map = Array2::eye(q + columns.len());
    map.slice_mut(s![q.., ..q]).assign(&-&effects.t());
    map.slice_mut(s![q.., q..]).diag_mut().assign(&spread.recip());
    let (shares, level) = all.mean.split_at(q);
    let level = (aview1(shares).dot(&effects) + aview1(level)) * spread + centre;
    let mut whitener = Array2::zeros(map.dim());
    whitener.slice_mut(s![..q, ..q]).assign(&whitener_of(&marks - &aview1(shares))?);
    whitener.slice_mut(s![q.., ..]).assign(&all.loadings(map.view()));
    let logs = Vec::from_iter(all.distances.iter().copied().map(log_distance));
    let part = Part {
        groups,
        columns: columns.to_vec(),
        mean: shares.iter().copied().chain(level).collect(),
        whitener,
        n_core: all.core.len(),
        widths: widths(candidates, table, &logs, control)?,
        views: Vec::new(),
    };
    let mut draft = Draft::new(part, all.core.clone());

    let directions = invariant_coordinates(Sample::new(residuals.view()), request, control);
    let directions = match directions {
        // Rows that are far enough out to swamp the covariance need no help to be seen.
        Err(error) if request.n_components.is_none() && error != Error::Cancelled => {
            Array2::zeros((0, columns.len()))
        }
        directions => directions.map_err(|error| error.renumbered(columns))?,
    };
    let (k, weight) = (directions.nrows(), (columns.len() as f64).sqrt());
    let prior = |fit: &Ellipsoid| Prior { freedom: fit.degrees(), floor: f64::MIN };
    if request.n_components.is_none() {
        let weight = weight * if k > 0 { 1.0 - CHOSEN_SHARE } else { 1.0 };
        draft.add(training, all.loadings(map.view()), &all.distances, prior(&all), weight)?;
    }
    if k == 0 {
        return Ok((draft, directions));
    }
    let within = beside(marks.view(), mul(residuals.view(), directions.t()).view());
    let floors = directions.pow2().dot(&aview1(&floors)).to_vec();
    let within = Points {
        sample: Sample::new(within.view()),
        n_groups: q,
        floors: &floors,
        copies: &training.copies,
    };
    let mut chosen = Ellipsoid::new(within, all.core, control)?;
    if request.time_series {
        chosen.hold_out_blocks(within, control)?;
    }
    let projected = mul(directions.view(), map.slice(s![q.., ..]));
    let loadings = chosen.loadings(concatenate![Axis(0), map.slice(s![..q, ..]), projected].view());
    let mut components = loadings.slice(s![.., q..]).to_owned();
    fix_signs(&mut components);
    draft.add(training, loadings, &chosen.distances, prior(&chosen), weight * CHOSEN_SHARE)?;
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

/// The MCD's subset, reweighted.
///
/// The search sees the values with a rounding error of their own, so that rows which share a value or
/// a relation cannot make it collapse. If too many rows break that relation for them to be defects,
/// the start is all rows.
fn robust(points: Points<'_>, seed: u64, control: &Control) -> Result<Ellipsoid> {
    let (n, p) = (points.sample.n_rows(), points.floors.len());
    let values = points.sample.columns(&Vec::from_iter(points.n_groups..points.n_groups + p));
    let (steps, mut rng) = (
        Array1::from_iter(points.floors.iter().map(|v| (12.0 * v).sqrt())),
        generator(seed, u64::MAX),
    );
    let blurred =
        Array2::from_shape_simple_fn((n, p), || rng.random_range(-0.5..0.5)) * steps + &values;
    let within = |fit: &Ellipsoid, cutoff: f64| {
        Vec::from_iter((0..n).filter(|&i| fit.distances[i] <= cutoff))
    };
    let is_sound = |fit: &Ellipsoid| {
        within(fit, 100.0 * p as f64).len() as f64 >= (1.0 - MAX_DEFECTIVE) * n as f64
            || Frame::of_rows(Sample::new(values.view()), &fit.core, control).is_ok()
    };
    let least = mcd::subset(Sample::new(blurred.view()), seed, control);
    let mut fit = match least.and_then(|rows| Ellipsoid::new(points, rows, control)) {
        Ok(fit) if is_sound(&fit) => fit,
        _ => Ellipsoid::new(points, (0..n).collect(), control)?,
    };
    for round in 0..MAX_REWEIGHTINGS {
        let ((width, freedom), m) = (fit.degrees(), fit.core.len() as f64);
        let quantile = |tail| f_upper_quantile(tail, width, freedom);
        let mut scale = median(&mut fit.distances.clone()) / quantile(0.5);
        // With nearly half of the rows outlying, the median distance is no guide yet.
        if round == 0 {
            scale = scale.min(width * m / freedom * mcd::consistency(m / n as f64, p));
        }
        let rows = within(&fit, scale * quantile(1.0 - mcd::KEPT));
        if rows.len() <= points.sample.n_columns() + 2 || rows == fit.core {
            break;
        }
        fit = Ellipsoid::new(points, rows, control)?;
    }
    Ok(fit)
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
    let chance = 1.0 + 4.0 * ((p as f64).sqrt() + 3.0) * (2.0 / (n * (p as f64 + 2.0))).sqrt();
    let fall = |k: &usize| ics.kurtosis[k - 1] / ics.kurtosis[*k];
    let steepest =
        (1..p).filter(|k| ics.kurtosis[k - 1] > chance).max_by(|a, b| fall(a).total_cmp(&fall(b)));
    let k = request.n_components.or(steepest).unwrap_or(0);
    Ok(ics.unmixing.slice(s![..k.min(p), ..]).to_owned())
}
