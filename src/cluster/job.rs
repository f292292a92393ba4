//! The worker's side: the sums of one chunk.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use crate::data::rows;
use crate::data::rows::Passes;
use crate::data::rows::{Description, Local, Whitened};
use crate::density::Spline;
use crate::linalg::mul;
use crate::parallel::reduce_blocks;
use crate::scatter::{Pairing, Pass, Weighing, sum_across};
use crate::table::{BLOCK_ROWS, Moments, Sample, Whitening};
use crate::{Control, Error, Result};

#[derive(Serialize, Deserialize)]
pub enum Job {
    Weigh(Weighing),
    Pair(Pairing),
}

/// How screened rows become those that steps run on.
#[derive(Serialize, Deserialize)]
pub struct Restriction {
    pub support: Option<Vec<usize>>,
    pub whitening: Whitening,
}

/// A job on whitened rows.
#[derive(Serialize, Deserialize)]
pub enum Step {
    Ascend {
        directions: Array2<f64>,
        splines: Vec<Spline>,
    },
    /// `change` takes the rows to their own frame, which has this `root`.
    Describe {
        change: Array2<f64>,
        root: Array2<f64>,
        components: Array2<f64>,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Sums {
    /// The chunk has no row that counts.
    Nothing,
    Moments(Moments),
    Pairs(Vec<Array2<f64>>, f64),
    Pass(rows::Sums),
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
    })
}

impl Restriction {
    pub fn new(support: Option<&[usize]>, whitening: Whitening) -> Self {
        Self { support: support.map(Vec::from), whitening }
    }

    /// The whitened rows, each followed by a one, and their moments about the frame's mean.
    pub fn of(&self, local: &Local<'_>, control: &Control) -> Result<(Whitened, Sums)> {
        local.on(self.support.as_deref(), |sample, rows| {
            let moments = match local.rows.is_empty() {
                true => Sums::Nothing,
                false => Sums::Moments(sample.moments_of(rows, &self.whitening.mean, control)?),
            };
            Ok((
                Whitened::under(
                    sample,
                    rows,
                    (&self.whitening.mean, &self.whitening.whitener),
                    1,
                    control,
                )?,
                moments,
            ))
        })
    }
}

impl Step {
    pub fn on(&self, whitened: ArrayView2<'_, f32>, control: &Control) -> Result<Sums> {
        if whitened.is_empty() {
            return Ok(Sums::Nothing);
        }
        match self {
            Self::Ascend { directions, splines } => {
                whitened.pass(directions.view(), &Vec::from_iter(splines), control).map(Sums::Pass)
            }
            Self::Describe { change, root, components } => {
                let of_block = |rows: Range<usize>| {
                    let z = mul(whitened.slice(s![rows, ..]).mapv(f64::from).view(), change.t());
                    let x = mul(z.view(), root.t());
                    control.check().map(|()| Description::of_block(x, z, components))
                };
                reduce_blocks(0..whitened.nrows(), BLOCK_ROWS, &of_block, &Description::merge)
                    .map(Sums::Description)
            }
        }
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
