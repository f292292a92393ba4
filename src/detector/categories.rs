//! The distance within the columns that have levels.
//!
//! Half of the rows may lack a level, so no robust covariance exists. This one leaves out the farthest
//! rows, and a ridge keeps the levels that go with them from looking impossible.

use ndarray::{Array1, Array2, Axis, aview1};

use super::draft::Draft;
use super::part::Part;
use super::points::{Grouped, coordinates};
use super::tail_threshold::{Prior, TIE};
use super::training::Training;
use super::{MAX_DEFECTIVE, Request};
use crate::scatter::Ellipsoid;
use crate::statistics::{median, order_statistic};
use crate::table::Sample;
use crate::{Control, Result};

/// The share of each column's whole variance that is added to the core's.
const RIDGE: f64 = 0.5;
/// A value so many spreads from the median is a sentinel: no level, and no sign of a wide column.
const SENTINEL: f64 = 30.0;
const N_TRIMMINGS: usize = 3;
/// This distance's weight. The other columns' weights add up to one, so it gets a quarter of the false
/// alarms.
const WEIGHT: f64 = 1.0 / 3.0;

pub fn fit(
    training: &Training<'_>,
    columns: &[usize],
    request: &Request,
    control: &Control,
) -> Result<Draft> {
    let (values, centre, spread) = training.standardised(columns);
    let floors = (values.clamp(-SENTINEL, SENTINEL).var_axis(Axis(0), 0.0) * RIDGE).to_vec();
    let (n, sample) = (values.nrows(), Sample::new(values.view()));
    let points = Grouped { sample, floors: &floors, copies: &vec![1.0; n] };
    let plain =
        Vec::from_iter((0..n).filter(|&i| sample.row(i).iter().all(|v| v.abs() < SENTINEL)));
    let core = if 2 * plain.len() > n { plain } else { (0..n).collect() };
    let fit = Ellipsoid::new(&points, core, control)?.measured(&points, control)?;
    let n_far = n - fit.within(harmless(training, columns, &fit, &centre, &spread)).len();
    let rank = ((1.0 - MAX_DEFECTIVE) * n as f64) as usize;
    let trimmed = |fit: &Ellipsoid, _| {
        Some(fit.within(order_statistic(&mut fit.distances.clone(), rank) * (1.0 + TIE)))
    };
    let fit = fit.concentrate(&points, 0..N_TRIMMINGS, trimmed, |_, _| true, control)?;
    let fit = points.held_out(fit, request.is_series(), control)?;
    let whitener = coordinates(&fit, Array2::from_diag(&spread.recip()).view());
    let part = Part {
        groups: Vec::new(),
        columns: columns.to_vec(),
        mean: (&spread * &aview1(&fit.whitening.mean) + centre).to_vec(),
        whitener: whitener.clone(),
        n_core: n,
        widths: Vec::new(),
        views: Vec::new(),
    };
    // Trimming makes any minority look like defects, so not many more rows can be any than were far before it.
    let floor = order_statistic(&mut fit.distances.clone(), (n - 1).saturating_sub(3 * n_far / 2));
    let prior = Prior { freedom: fit.degrees(), floor: floor.ln() + TIE };
    let mut draft = Draft::new(part, (0..n).collect());
    draft.add(training, whitener, &fit.distances, prior, WEIGHT)?;
    Ok(draft)
}

/// The squared distance that rows may have and yet be no defects, however many they are: twice the
/// median, two of the rarest levels, and all mostly constant columns leaving their value. Levels that
/// come together count as one, as `all` is of all rows.
fn harmless(
    training: &Training<'_>,
    columns: &[usize],
    all: &Ellipsoid,
    centre: &Array1<f64>,
    spread: &Array1<f64>,
) -> f64 {
    let precisions = coordinates(all, Array2::eye(columns.len()).view()).pow2().sum_axis(Axis(0));
    let (mut rarest, mut active) = (0.0, 0.0);
    for (k, tally) in columns.iter().map(|&j| &training.tallies[j]).enumerate() {
        let levels = tally.levels().levels.into_iter().map(|level| (level - centre[k]) / spread[k]);
        let shifts = levels
            .filter(|level| level.abs() < SENTINEL)
            .map(|level| level - all.whitening.mean[k]);
        rarest = shifts.map(|shift| shift * shift * precisions[k]).fold(rarest, f64::max);
        active += f64::from(tally.is_inflated()) * 4.0 * precisions[k];
    }
    2.0 * (median(&mut all.distances.clone()) + rarest) + active
}
