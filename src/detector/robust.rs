//! The core of ordinary rows: the MCD's subset, reweighted.

use ndarray::{Array2, aview1};
use rand::RngExt;

use super::MAX_DEFECTIVE;
use super::points::Grouped;
use crate::outliers::near_rows;
use crate::random::{generator, some_rows};
use crate::scatter::{Ellipsoid, Points, Settings, mcd};
use crate::statistics::{f_upper_quantile, median};
use crate::table::{Sample, Whitening, positions, searched_rows};
use crate::{Control, Result};

/// The most reweightings of a start from the MCD's subset, and of one from all rows. The second is for a
/// subset that met an exact relation, and more reweightings would lead back to that.
const MAX_REWEIGHTINGS: (usize, usize) = (6, 2);

pub fn robust(points: Grouped<'_>, settings: &Settings, control: &Control) -> Result<Ellipsoid> {
    let (n, p) = (points.sample.n_rows(), points.floors.len());
    let some = some_rows(n, searched_rows(p), settings.seed);
    if some.len() < n {
        let values = points.sample.rows(&some);
        let copies = &Vec::from_iter(some.iter().map(|&i| points.copies[i]));
        let few = robust(Grouped { sample: values.sample(), copies, ..points }, settings, control)?;
        let fit = Ellipsoid::new(&points, few.core.iter().map(|&i| some[i]).collect(), control)?;
        return reweighted(fit, points, (1, f64::INFINITY), control);
    }
    let fit = start(points, settings, control)?;
    let ((width, freedom), m) = (fit.degrees(), fit.core.len());
    let rounds = if m < n { MAX_REWEIGHTINGS.0 } else { MAX_REWEIGHTINGS.1 };
    // With nearly half of the rows outlying, the median distance is no guide yet.
    let gaussian = width * m as f64 / freedom * mcd::consistency(m as f64 / n as f64, p);
    reweighted(fit, points, (rounds, gaussian), control)
}

/// Takes the rows that the median distance would expect of Gaussian ones, so many times. The first
/// time, distances are at most `largest` times an F variable.
fn reweighted(
    fit: Ellipsoid,
    points: Grouped<'_>,
    (rounds, largest): (usize, f64),
    control: &Control,
) -> Result<Ellipsoid> {
    let select = |fit: &Ellipsoid, round| {
        let (width, freedom) = fit.degrees();
        let quantile = |tail| f_upper_quantile(tail, width, freedom);
        let scale = median(&mut fit.distances.clone()) / quantile(0.5);
        let scale = if round == 0 { scale.min(largest) } else { scale };
        let rows = fit.within(scale * quantile(1.0 - mcd::KEPT));
        (rows.len() > points.sample.n_columns() + 2).then_some(rows)
    };
    fit.concentrate(&points, 0..rounds, select, |_, _| true, control)
}

/// The search sees the values with a rounding error of its own, so that rows which share a value or a
/// relation cannot make it collapse. If too many rows break that relation for them to be defects, the
/// start is all rows.
fn start(points: Grouped<'_>, settings: &Settings, control: &Control) -> Result<Ellipsoid> {
    let (n, p) = (points.sample.n_rows(), points.floors.len());
    let values = points.sample.columns(&Vec::from_iter(points.n_groups()..points.n_groups() + p));
    let mut rng = generator(settings.seed, u64::MAX);
    let errors = Array2::from_shape_simple_fn((n, p), || rng.random_range(-0.5..0.5));
    let blurred = errors * (12.0 * &aview1(points.floors)).sqrt() + &values.sample().matrix();
    let is_sound = |fit: &Ellipsoid| {
        fit.within(100.0 * p as f64).len() as f64 >= (1.0 - MAX_DEFECTIVE) * n as f64
            || Whitening::of_rows(values.sample(), &fit.core, control).is_ok()
    };
    let least = subset(Sample::new(blurred.view()), settings, control);
    match least.and_then(|rows| Ellipsoid::new(&points, rows, control)?.measured(&points, control))
    {
        Ok(fit) if is_sound(&fit) => Ok(fit),
        _ => Ellipsoid::new(&points, (0..n).collect(), control),
    }
}

/// A tight cluster lowers the determinant from however far away. If the least subset holds rows that
/// the search for clusters nominates, it is sought again without them.
fn subset(sample: Sample<'_>, settings: &Settings, control: &Control) -> Result<Vec<usize>> {
    let least = mcd::subset(sample, 0.0, settings.seed, control)?;
    let Ok(is_near) = near_rows(sample, settings, control) else { return Ok(least) };
    let near = positions(&is_near, true);
    let (n, p) = sample.dim();
    let are_enough = near.len() > (p + 2).max(((1.0 - MAX_DEFECTIVE) * n as f64) as usize);
    if !are_enough || 200 * least.iter().filter(|&&i| !is_near[i]).count() <= least.len() {
        return Ok(least);
    }
    let (values, share) = (sample.rows(&near), least.len() as f64 / near.len() as f64);
    let among = mcd::subset(values.sample(), share, settings.seed, control)?;
    Ok(among.into_iter().map(|i| near[i]).collect())
}
