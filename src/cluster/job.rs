//! The worker's side: the sums of one chunk.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::ica::{self, Passes, Table, Whitened};
use crate::refine::{Description, Local, Source};
use crate::scatter::{Pairing, Pass, Weighing, sum_across};
use crate::table::{Frame, Moments, Sample};
use crate::{Control, Error, Result};

#[derive(Serialize, Deserialize)]
pub enum Job {
    Weigh(Weighing),
    Pair(Pairing),
    Moments { support: Option<Vec<usize>>, centre: Vec<f64> },
    Describe { centre: Vec<f64>, components: Array2<f64>, frame: Option<Frame> },
}

/// How screened rows become those that steps run on.
#[derive(Serialize, Deserialize)]
pub struct Whitening {
    pub support: Option<Vec<usize>>,
    pub frame: Frame,
}

/// The job of one step of an ascent.
#[derive(Serialize, Deserialize)]
pub struct Step {
    pub directions: Array2<f64>,
    pub tables: Vec<Table>,
}

#[derive(Serialize, Deserialize)]
pub enum Sums {
    /// The chunk has no row that counts.
    Nothing,
    Moments(Moments),
    Pairs(Vec<Array2<f64>>, f64),
    Pass(ica::Sums),
    Description(Description),
}

/// On the screened rows of a chunk, which starts at row `offset` of its table.
pub fn run(job: &Job, local: &Local<'_>, offset: usize, control: &Control) -> Result<Sums> {
    if local.rows.is_empty() {
        return Ok(Sums::Nothing);
    }
    let inliers = || local.sample.rows(&local.rows);
    Ok(match job {
        Job::Weigh(weighing) => Sums::Moments(weighing.of(Sample::new(inliers().view()), control)?),
        Job::Pair(Pairing { panel, centre, passes }) => {
            let (rows, panel) = (inliers(), Sample::new(panel.view()));
            let sum = |&(ref whitener, weight, precision)| {
                let pass = Pass { whitener, weight, precision };
                sum_across(Sample::new(rows.view()), offset, panel, centre, pass, control)
            };
            Sums::Pairs(passes.iter().map(sum).collect::<Result<_>>()?, local.rows.len() as f64)
        }
        Job::Moments { support, centre } => {
            Sums::Moments(local.moments(support.as_deref(), centre)?)
        }
        Job::Describe { centre, components, frame } => {
            Sums::Description(local.describe(centre, components, frame.as_ref())?)
        }
    })
}

impl Whitening {
    pub fn of(&self, local: &Local<'_>) -> Result<Whitened> {
        local.whitened(self.support.as_deref(), &self.frame)
    }
}

impl Step {
    pub fn on(&self, whitened: ArrayView2<'_, f32>, control: &Control) -> Result<Sums> {
        if whitened.is_empty() {
            return Ok(Sums::Nothing);
        }
        whitened
            .pass(self.directions.view(), &Vec::from_iter(&self.tables), control)
            .map(Sums::Pass)
    }
}

pub fn merge(a: Sums, b: Sums) -> Result<Sums> {
    Ok(match (a, b) {
        (Sums::Nothing, only) | (only, Sums::Nothing) => only,
        (Sums::Moments(a), Sums::Moments(b)) => Sums::Moments(a.merge(b)),
        (Sums::Pairs(a, m), Sums::Pairs(b, n)) => {
            Sums::Pairs(a.into_iter().zip(b).map(|(a, b)| a + b).collect(), m + n)
        }
        (Sums::Pass(a), Sums::Pass(b)) => Sums::Pass(a.merge(b)),
        (Sums::Description(a), Sums::Description(b)) => Sums::Description(a.merge(b)),
        _ => return Err(Error::Garbled),
    })
}
