//! A second look for weak and for light-tailed sources, outside those that are known. Each restart is one
//! direction that climbs by itself.

use std::sync::LazyLock;

use ndarray::{Array2, Axis, concatenate};

use super::contrast::{Contrast, Slopes, Terms};
use super::moments::Moments;
use crate::data::rows::{Sums, Whitened};
use crate::density::{Grid, Histogram, TILTED, TILTS};
use crate::linalg::{axpy, dot, normalise_rows, projection, ranked, row, row_mut};
use crate::table::Whitening;
use crate::{Control, Result};

/// The restarts of each kind, and the steps of each.
const RESTARTS: usize = 12;
/// This contrast gives less weight to far rows, which may have misled the pursuit.
const KNEE: f64 = 2.0;

/// Promising directions outside the orthonormal ones `known`, best first. They climb
/// independently, so they may repeat, but noise cannot crowd a weak source out.
pub fn restarts(
    (whitening, data): &(Whitening, Whitened),
    known: &Array2<f64>,
    control: &Control,
) -> Result<Array2<f64>> {
    let outside = |directions: Array2<f64>| {
        let mut rest = &directions - projection(directions.view(), known.view());
        normalise_rows(&mut rest);
        rest
    };
    let all = outside(outside(Moments::new(data, control)?.candidates(whitening)?));
    let contrast = Contrast::new(data, KNEE, control);
    type Merits<'a> = &'a (dyn Fn(&Array2<f64>) -> Result<Vec<f64>> + Sync);
    let climb = |merits: Merits<'_>, weigh: fn(Terms) -> Terms| {
        let mut order = ranked(merits(&all)?);
        order.truncate(RESTARTS);
        let mut directions = all.select(Axis(0), &order);
        let mut means = contrast.means(&directions)?;
        for done in 0..RESTARTS {
            // Shrinking turns settle even where the Hessian's estimate has the wrong sign.
            let longest = 1.0 - done as f64 / RESTARTS as f64;
            let slopes =
                contrast.slopes(&directions, &Vec::from_iter(means.into_iter().map(weigh)))?;
            step(&mut directions, &slopes, longest * longest);
            (directions, means) = (outside(directions), slopes.means);
        }
        Ok(directions.select(Axis(0), &ranked(merits(&directions)?)))
    };
    let tilts = |directions: &Array2<f64>| {
        let grids = vec![Grid::default(); directions.nrows()];
        let sums = Sums::of(data.view(), directions.view(), &grids, None, control)?;
        Ok(sums.histograms.iter().map(tilt).collect())
    };
    let lightness = |directions: &Array2<f64>| {
        Ok(contrast.means(directions)?.iter().map(|own| -own[0]).collect())
    };
    // Mild outliers give every direction a heavy tail, and a light-tailed source is then no maximum
    // of the contrast. So some restarts look for the lightest tails.
    let (any, light): (Result<_>, Result<_>) =
        rayon::join(|| climb(&tilts, |own| own), || climb(&lightness, |_| [-1.0, 0.0]));
    let both = concatenate![Axis(0), any?, light?];
    let half = both.nrows() / 2;
    Ok(both.select(Axis(0), &Vec::from_iter((0..half).flat_map(|rank| [rank, half + rank]))))
}

/// Newton's step for each direction, unless that would turn it by an angle whose tangent is over `max_turn`.
fn step(directions: &mut Array2<f64>, slopes: &Slopes, max_turn: f64) {
    for (i, curvature) in slopes.curvatures.iter().enumerate() {
        let gradient = row(&slopes.gradient, i);
        let least = dot(gradient, gradient).max(f64::MIN_POSITIVE).sqrt() / max_turn;
        axpy(row_mut(directions, i), 1.0 / curvature.max(least), gradient);
    }
}

/// The sum of the squared means of the density's tilts. It ranks directions better than the contrast, but is too
/// rough to climb.
fn tilt(histogram: &Histogram) -> f64 {
    static TERMS: LazyLock<Vec<Vec<f64>>> =
        LazyLock::new(|| (3..TILTS).map(|k| TILTED.term(k)).collect());
    TERMS.iter().map(|term| histogram.mean_of(term).powi(2)).sum()
}
