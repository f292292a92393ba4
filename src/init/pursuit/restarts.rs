//! A second look for weak and for light-tailed sources, outside those that are known. A scout is one direction
//! that climbs by itself.

use ndarray::{Array2, Axis, concatenate};

use super::candidates;
use super::contrast::{FULL, NARROW, histograms, step};
use crate::data::rows::Whitened;
use crate::density::{Grid, Histogram, Table};
use crate::linalg::{normalise_rows, projection, ranked};
use crate::table::Frame;
use crate::{Control, Result};

/// Directions that scout with each contrast, and their steps.
const SCOUTS: (usize, usize) = (12, 12);

/// Promising directions outside the orthonormal ones `known`, best first. They climb apart from each
/// other, so they may repeat, but noise cannot crowd a weak source out.
pub fn scout(
    data: &Whitened,
    frame: &Frame,
    known: &Array2<f64>,
    control: &Control,
) -> Result<Array2<f64>> {
    let outside = |directions: Array2<f64>| {
        let mut rest = &directions - projection(directions.view(), known.view());
        normalise_rows(&mut rest);
        rest
    };
    let all = outside(outside(candidates(data, frame, control)?));
    let seen = histograms(data, &all, control)?;
    let lightest = Table::new(Grid::default(), NARROW.tails().to_vec());
    let climb = |merit: &(dyn Fn(&Histogram) -> f64 + Sync),
                 tangent: &(dyn Fn(&Histogram) -> Table + Sync)| {
        let mut order = ranked(seen.iter().map(merit));
        order.truncate(SCOUTS.0);
        let mut directions = all.select(Axis(0), &order);
        let mut tables: Vec<Table> = order.iter().map(|&index| tangent(&seen[index])).collect();
        for done in 0..SCOUTS.1 {
            // Shrinking turns settle even where the Hessian's estimate has the wrong sign.
            let longest = 1.0 - done as f64 / SCOUTS.1 as f64;
            tables = step(data, &mut directions, &tables, longest * longest, control)?
                .iter()
                .map(tangent)
                .collect();
            directions = outside(directions);
        }
        let order = ranked(histograms(data, &directions, control)?.iter().map(merit));
        Ok(directions.select(Axis(0), &order))
    };
    // Mild outliers give every direction a heavy tail, and a light-tailed source is then no maximum
    // of the contrast. So some scouts look for the lightest tails.
    let (any, light): (Result<_>, Result<_>) = rayon::join(
        || climb(&|h| FULL.of(h), &|h| NARROW.tangent(h)),
        || climb(&|h| h.mean_of(&lightest.values), &|_| lightest.clone()),
    );
    let both = concatenate![Axis(0), any?, light?];
    let half = both.nrows() / 2;
    Ok(both.select(Axis(0), &Vec::from_iter((0..half).flat_map(|rank| [rank, half + rank]))))
}
