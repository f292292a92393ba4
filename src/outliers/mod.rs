//! Contamination: rules nominate rows and cells that may be wrong, and a mixture judges them.
//!
//! A nominated row is a suspect, and a nominated cell is flagged. A point mass is a ball of rows that are nearly
//! equal. A hypothesis is one way to take the table: with its cells as they are, or with the flagged ones imputed.

mod background;
pub mod cells;
mod clusters;
mod correlated;
mod distance;
mod marginal;
mod mixture;
mod model;
mod preparation;
mod prepared;
mod reduction;
mod reweighting;
mod shared;
mod subspace;

use serde::{Deserialize, Serialize};

pub use self::background::{CellLaw, log_round};
pub use self::distance::{Distance, Suspect};
pub use self::mixture::Mixture;
pub use self::model::OutlierModel;
pub use self::preparation::{Hypothesis, Options, Preparation};
pub use self::prepared::{Cell, Prepared, overwritten_share};
pub use self::reduction::Reduction;
pub use self::subspace::Subspace;
use crate::scatter::{Checked, Settings};
use crate::table::{Sample, Spreads, is_tall, mask, on_some};
use crate::{Control, Result};

/// The share of Gaussian rows that is flagged.
const FALSE_ALARM: f64 = 1e-6;
/// Where distances are more spread than those of Gaussian rows, the cutoff is this many deviations of their
/// cube roots above the median. A Gaussian value passes that about as rarely.
const CUTOFF_DEVIATIONS: f64 = 5.0;
/// With fewer columns, point masses and wrong cells cannot be told from what chance brings.
const MIN_COLUMNS: usize = 5;
/// Fewer rows than this make no point mass, and fewer cells no pattern.
const MIN_GROUP: usize = 10;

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
    Ok(Flags::new(sample, Outliers::Distance, settings, control)?.near)
}

struct Flags {
    distance: Distance,
    /// For each row, whether that distance leaves it alone.
    near: Vec<bool>,
    /// The suspects that share a direction, and so start inside the fit.
    shared: Vec<usize>,
}

impl Flags {
    fn new(
        sample: Sample<'_>,
        rule: Outliers,
        settings: &Settings,
        control: &Control,
    ) -> Result<Self> {
        on_some(sample, settings.seed, |rows| {
            let mut flags =
                Self::learn(Sample::new(sample.rows(rows).view()), rule, settings, control)?;
            if rows.len() < sample.n_rows() {
                Spreads::new(sample, control)?;
                flags.near = flags.distance.keeps(sample, control)?;
                flags.shared.iter_mut().for_each(|i| *i = rows[*i]);
            }
            Ok(flags)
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
            None => marginal::flag(sample, &spreads, control)?,
            Some(data) if rule == Outliers::None => correlated::measure(&data)?,
            Some(data) => correlated::flag(&data, settings)?,
        };
        let near = mask(&near, n);
        let shared = match rule {
            Outliers::Auto => shared::shared_rows(sample, &distance, &near, control)?,
            _ => Vec::new(),
        };
        Ok(Self { distance, near, shared })
    }
}
