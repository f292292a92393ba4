//! Flagging outlying rows. Distance nominates suspects, and a model of the data judges them.

mod axes;
pub mod cells;
mod clusters;
mod correlated;
mod distance;
mod flats;
mod marginal;
mod model;
mod preparation;
mod tails;

pub use distance::{Distance, Metric};
use serde::{Deserialize, Serialize};

use flats::Flats;
use model::Model;
pub use preparation::{Options, Preparation, Prepared};
pub use tails::readmit_tails;

use crate::random::at_most;
use crate::scatter::{Checked, Settings};
use crate::table::{Sample, Spreads, is_tall, positions, searched_rows};
use crate::{Control, Result};

/// The share of Gaussian rows that is flagged.
const FALSE_ALARM: f64 = 1e-6;
/// With fewer columns, knots and tails cannot be told from what chance brings.
const MIN_COLUMNS: usize = 5;
/// Rows this many deviations out along one direction stand apart there.
const SUSPECT: f64 = 4.0;
/// Fewer rows than this make neither a knot nor a source.
const MIN_GROUP: usize = 10;

/// Which rows to set aside.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Outliers {
    /// Those that are far out, and that independent components do not explain.
    Auto,
    Distance,
    None,
}

/// What was learnt from some rows, and applies to any.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rule {
    pub distance: Distance,
    flats: Flats,
    pub model: Option<Model>,
    pub outliers: Outliers,
}

#[derive(Debug, Clone)]
pub struct Flags {
    pub inliers: Vec<bool>,
    pub rule: Rule,
}

impl Flags {
    /// `n_components` are to be fitted to the inliers.
    pub fn new(
        sample: Sample<'_>,
        outliers: Outliers,
        n_components: usize,
        settings: &Settings,
        control: &Control,
    ) -> Result<Self> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        let learn = |sample| Self::learn(sample, outliers, n_components, settings, control);
        let rows = at_most(&Vec::from_iter(0..n), searched_rows(p), settings.seed);
        if rows.len() == n {
            return learn(sample);
        }
        Spreads::new(sample, control)?;
        let values = sample.gather(&rows);
        match learn(Sample::new(values.view())) {
            Ok(Self { rule, .. }) => Ok(Self { inliers: rule.keeps(sample, control)?, rule }),
            // A rare value may be missing from the subsample.
            Err(_) => control.check().and_then(|()| learn(sample)),
        }
    }

    fn learn(
        sample: Sample<'_>,
        outliers: Outliers,
        n_components: usize,
        settings: &Settings,
        control: &Control,
    ) -> Result<Self> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        let (mut inliers, distance) = if n <= p + 1 {
            marginal::flag(sample, &Spreads::new(sample, control)?, control)?
        } else {
            let data = Checked::new(sample, control)?;
            match outliers {
                _ if !is_tall(n, p) => marginal::flag(sample, &data.pilot.spreads, control)?,
                Outliers::None => correlated::measure(&data)?,
                _ => correlated::flag(&data, settings)?,
            }
        };
        let mut rule = Rule { distance, flats: Flats::default(), model: None, outliers };
        if outliers == Outliers::None {
            inliers.fill(true);
        } else if outliers == Outliers::Auto && is_tall(n, p) && inliers.contains(&false) {
            rule.flats = Flats::new(sample, &rule.distance, &inliers, control)?;
            rule.flats.readmit(sample, &rule.distance, &mut inliers);
            let width = searched_directions(n_components, p);
            rule.model = model::judge(sample, &rule.distance, &mut inliers, width, control)?;
        }
        Ok(Self { inliers, rule })
    }
}

impl Rule {
    pub fn keeps(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<bool>> {
        if self.outliers == Outliers::None {
            return Ok(vec![true; sample.n_rows()]);
        }
        let mut kept = self.distance.keeps(sample, control)?;
        self.flats.readmit(sample, &self.distance, &mut kept);
        if let Some(model) = &self.model {
            model.revise(sample, &positions(&kept, false), &self.distance, &mut kept, control)?;
        }
        Ok(kept)
    }
}

/// How many directions are pursued for so many components. Spare ones let the best stand out.
pub fn searched_directions(n_components: usize, p: usize) -> usize {
    p.min(64.max(2 * n_components))
}
