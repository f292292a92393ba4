//! The model of contamination.
//!
//! - A cell is good, or comes from a broad law of its column (`cells`).
//! - A row is good, or comes from a broad law that favours no direction (`background`).
//! - A good row has a scale of its own (`scale`). It belongs to the bulk, or to a population that lies apart (`populations`).
//!
//! A robust distance gives the start. A row beyond its cutoff and in no population is a suspect, which the fitted
//! components may still explain (`mixture`). A point mass is a ball of rows that are nearly equal.

mod background;
pub mod cells;
mod clusters;
mod correlated;
mod distance;
mod likeness;
mod marginal;
mod mixture;
mod model;
mod populations;
mod preparation;
mod prepared;
mod reduction;
mod reweighting;
mod scale;
mod strays;
mod subspace;

use serde::{Deserialize, Serialize};

pub use self::background::log_round;
pub use self::distance::{Distance, Suspect};
pub use self::likeness::are_alike;
pub use self::mixture::Mixture;
pub use self::model::OutlierModel;
pub use self::preparation::{Options, Preparation};
pub use self::prepared::{Cell, Prepared, overwritten_share};
pub use self::reduction::Reduction;
pub use self::strays::Strays;
pub use self::subspace::Subspace;
use crate::scatter::{Checked, Settings};
use crate::table::{Sample, Spreads, is_tall, mask, on_some, positions};
use crate::{Control, Result};

/// The share of Gaussian rows that is flagged.
const FALSE_ALARM: f64 = 1e-6;
/// Where distances are more spread than those of Gaussian rows, the cutoff is this many deviations of their
/// cube roots above the median. A Gaussian value passes that about as rarely.
const CUTOFF_DEVIATIONS: f64 = 5.0;
/// Fewer rows than this make no point mass, and fewer cells no pattern.
const MIN_GROUP: usize = 10;
/// The scale of a good row, or of a population, is within this factor of the bulk's.
const MAX_SCALE: f64 = 4.0;

/// Which rows to set aside.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Outliers {
    /// Those that are far out, and that independent components do not explain.
    Auto,
    Distance,
    None,
}

/// The rows that are neither far out nor in a cluster of outliers.
pub fn near_rows(sample: Sample<'_>, settings: &Settings, control: &Control) -> Result<Vec<bool>> {
    let all = vec![true; sample.n_rows()];
    Ok(Flags::new((sample, &all), Outliers::Distance, (settings, (settings.seed, &[])), control)?
        .near)
}

struct Flags {
    distance: Distance,
    /// For each row, whether that distance leaves it alone.
    near: Vec<bool>,
}

impl Flags {
    /// Only the `open` rows can found a population.
    fn new(
        (sample, open): (Sample<'_>, &[bool]),
        rule: Outliers,
        (settings, search): (&Settings, (u64, &[usize])),
        control: &Control,
    ) -> Result<Self> {
        on_some(sample, search, |rows| {
            let values = sample.rows(rows);
            let some = values.sample();
            let Self { mut distance, mut near } = Self::learn(some, rule, settings, control)?;
            if rule == Outliers::Auto {
                let mut suspects = distance.suspects(some, &positions(&near, false), control)?;
                suspects.retain(|own| open[rows[own.row]] && own.log_mass.is_infinite());
                let distant = Vec::from_iter(suspects.iter().map(|own| own.row));
                let split = (&distant[..], &positions(&near, true)[..]);
                distance.populations = populations::populations(some, &distance, split, control)?;
                let mut is_settled =
                    Vec::from_iter(mask(&distant, rows.len()).iter().map(|is| !is));
                distance.admit(some, &mut is_settled, control)?;
                distant.iter().for_each(|&i| near[i] = is_settled[i]);
            }
            if rows.len() < sample.n_rows() {
                Spreads::new(sample, control)?;
                near = distance.keeps(sample, control)?;
            }
            Ok(Self { distance, near })
        })
    }

    fn learn(
        sample: Sample<'_>,
        rule: Outliers,
        settings: &Settings,
        control: &Control,
    ) -> Result<Self> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        let data = (n > p + 1).then(|| Checked::new(sample, control)).transpose()?;
        let pilot = data.as_ref().map(|data| Ok(data.pilot.spreads.clone()));
        let spreads = pilot.unwrap_or_else(|| Spreads::new(sample, control))?;
        let (near, distance) = match data.filter(|_| is_tall(n, p)) {
            None => marginal::flag(sample, &spreads, rule, control)?,
            Some(data) if rule == Outliers::None => correlated::measure(&data)?,
            Some(data) => correlated::flag(&data, settings)?,
        };
        Ok(Self { distance, near: mask(&near, n) })
    }
}
