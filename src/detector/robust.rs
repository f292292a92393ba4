//! The core of ordinary rows: the MCD's subset, reweighted.

use ndarray::{Array2, aview1};
use rand::RngExt;

use super::MAX_DEFECTIVE;
use super::ellipsoid::{Ellipsoid, Points};
use crate::outliers::near_rows;
use crate::random::generator;
use crate::scatter::{Settings, mcd};
use crate::statistics::{f_upper_quantile, median};
use crate::table::{Frame, Sample, positions};
use crate::{Control, Result};

/// From the MCD's subset, and from all rows. More of those would lead back to the relation.
const MAX_REWEIGHTINGS: (usize, usize) = (6, 2);

pub fn robust(points: Points<'_>, settings: &Settings, control: &Control) -> Result<Ellipsoid> {
    let (n, p) = (points.sample.n_rows(), points.floors.len());
    let mut fit = start(points, settings, control)?;
    for round in 0..if fit.core.len() < n { MAX_REWEIGHTINGS.0 } else { MAX_REWEIGHTINGS.1 } {
        let ((width, freedom), m) = (fit.degrees(), fit.core.len() as f64);
        let quantile = |tail| f_upper_quantile(tail, width, freedom);
        let mut scale = median(&mut fit.distances.clone()) / quantile(0.5);
        // With nearly half of the rows outlying, the median distance is no guide yet.
        if round == 0 {
            scale = scale.min(width * m / freedom * mcd::consistency(m / n as f64, p));
        }
        let rows = fit.within(scale * quantile(1.0 - mcd::KEPT));
        if rows.len() <= points.sample.n_columns() + 2 || rows == fit.core {
            break;
        }
        fit = Ellipsoid::new(points, rows, control)?;
    }
    Ok(fit)
}

/// The search sees the values with a rounding error of its own, so that rows which share a value or a
/// relation cannot make it collapse. If too many rows break that relation for them to be defects, the
/// start is all rows.
fn start(points: Points<'_>, settings: &Settings, control: &Control) -> Result<Ellipsoid> {
    let (n, p) = (points.sample.n_rows(), points.floors.len());
    let values = points.sample.columns(&Vec::from_iter(points.n_groups..points.n_groups + p));
    let mut rng = generator(settings.seed, u64::MAX);
    let errors = Array2::from_shape_simple_fn((n, p), || rng.random_range(-0.5..0.5));
    let blurred = errors * (12.0 * &aview1(points.floors)).sqrt() + &values;
    let is_sound = |fit: &Ellipsoid| {
        fit.within(100.0 * p as f64).len() as f64 >= (1.0 - MAX_DEFECTIVE) * n as f64
            || Frame::of_rows(Sample::new(values.view()), &fit.core, control).is_ok()
    };
    let least = subset(Sample::new(blurred.view()), settings, control);
    match least.and_then(|rows| Ellipsoid::new(points, rows, control)) {
        Ok(fit) if is_sound(&fit) => Ok(fit),
        _ => Ellipsoid::new(points, (0..n).collect(), control),
    }
}

/// A tight cluster lowers the determinant from however far away. If the least subset holds rows that
/// the search for clusters nominates, it is sought again without them.
fn subset(sample: Sample<'_>, settings: &Settings, control: &Control) -> Result<Vec<usize>> {
    let least = mcd::subset(sample, 0.0, settings.seed, control)?;
    let Ok(is_near) = near_rows(sample, settings, control) else { return Ok(least) };
    let near = positions(&is_near, true);
    let (n, p) = sample.view().dim();
    let are_enough = near.len() > (p + 2).max(((1.0 - MAX_DEFECTIVE) * n as f64) as usize);
    if !are_enough || 200 * least.iter().filter(|&&i| !is_near[i]).count() <= least.len() {
        return Ok(least);
    }
    let (values, share) = (sample.rows(&near), least.len() as f64 / near.len() as f64);
    let among = mcd::subset(Sample::new(values.view()), share, settings.seed, control)?;
    Ok(among.into_iter().map(|i| near[i]).collect())
}
