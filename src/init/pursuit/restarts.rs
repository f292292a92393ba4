//! A second look for weak and for light-tailed sources, outside those that are known. Each restart is one
//! direction that climbs by itself.

use ndarray::{Array2, Axis, concatenate};

use super::candidates;
use super::contrast::{FULL, NARROW, histograms, step};
use crate::data::rows::Whitened;
use crate::density::{Grid, Histogram, Spline};
use crate::linalg::{normalise_rows, projection, ranked};
use crate::table::Whitening;
use crate::{Control, Result};

/// The restarts with each contrast, and the steps of each.
const RESTARTS: usize = 12;

/// Promising directions outside the orthonormal ones `known`, best first. They climb
/// independently, so they may repeat, but noise cannot crowd a weak source out.
pub fn restarts(
    data: &Whitened,
    whitening: &Whitening,
    known: &Array2<f64>,
    control: &Control,
) -> Result<Array2<f64>> {
    let outside = |directions: Array2<f64>| {
        let mut rest = &directions - projection(directions.view(), known.view());
        normalise_rows(&mut rest);
        rest
    };
    let all = outside(outside(candidates(data, whitening, control)?));
    let seen = histograms(data, &all, control)?;
    let lightest = Spline::new(Grid::default(), NARROW.tails().to_vec());
    let climb = |merit: &(dyn Fn(&Histogram) -> f64 + Sync),
                 tangent: &(dyn Fn(&Histogram) -> Spline + Sync)| {
        let mut order = ranked(seen.iter().map(merit));
        order.truncate(RESTARTS);
        let mut directions = all.select(Axis(0), &order);
        let mut splines: Vec<Spline> = order.iter().map(|&index| tangent(&seen[index])).collect();
        for done in 0..RESTARTS {
            // Shrinking turns settle even where the Hessian's estimate has the wrong sign.
            let longest = 1.0 - done as f64 / RESTARTS as f64;
            let seen = step(data, &mut directions, &splines, longest * longest, control)?;
            splines = seen.iter().map(tangent).collect();
            directions = outside(directions);
        }
        let order = ranked(histograms(data, &directions, control)?.iter().map(merit));
        Ok(directions.select(Axis(0), &order))
    };
    // Mild outliers give every direction a heavy tail, and a light-tailed source is then no maximum
    // of the contrast. So some restarts look for the lightest tails.
    let (any, light): (Result<_>, Result<_>) = rayon::join(
        || climb(&|h| FULL.of(h), &|h| NARROW.tangent(h)),
        || climb(&|h| h.mean_of(&lightest.values), &|_| lightest.clone()),
    );
    let both = concatenate![Axis(0), any?, light?];
    let half = both.nrows() / 2;
    Ok(both.select(Axis(0), &Vec::from_iter((0..half).flat_map(|rank| [rank, half + rank]))))
}
