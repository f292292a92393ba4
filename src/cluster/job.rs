//! The worker's side: the sums of one chunk.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use crate::data::rows;
use crate::data::rows::{Description, InMemory, Whitened};
use crate::density::{Grid, Spline};
use crate::linalg::mul;
use crate::message::decode;
use crate::outliers::Strays;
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
    /// With them, only their complete cases count.
    pub columns: Option<Vec<usize>>,
    pub whitening: Whitening,
}

/// A job on whitened rows.
#[derive(Serialize, Deserialize)]
pub enum Step {
    Ascend {
        directions: Array2<f64>,
        grids: Vec<Grid>,
        splines: Option<Vec<Spline>>,
    },
    /// `change` takes the rows to their own whitening, which has this `root`.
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
    /// Of rows that have just been whitened.
    Held(Moments, Option<Strays>),
    Pairs(Vec<Array2<f64>>, f64),
    Pass(rows::Sums),
    Description(Description),
}

/// On the screened rows of a chunk, which starts at row `offset` of its table.
pub fn run(job: &Job, chunk: &InMemory<'_>, offset: usize, control: &Control) -> Result<Sums> {
    if chunk.subset.rows.is_empty() {
        return Ok(Sums::Nothing);
    }
    let inliers = || chunk.sample().rows(&chunk.subset.rows);
    Ok(match job {
        Job::Weigh(weighing) => Sums::Moments(weighing.of(inliers().sample(), control)?),
        Job::Pair(Pairing { panel, centre, passes }) => {
            let (rows, panel) = (inliers(), Sample::new(panel.view()));
            let sum = |&(ref whitener, weight, precision)| {
                let pass = Pass { whitener, weight, precision };
                sum_across(rows.sample(), offset, panel, centre, pass, control)
            };
            Sums::Pairs(
                passes.iter().map(sum).collect::<Result<_>>()?,
                rows.sample().n_rows() as f64,
            )
        }
    })
}

impl Restriction {
    /// The whitened rows, each followed by a one, and their moments about the whitening's mean. The chunk's `strays`
    /// travel with those.
    pub fn of(
        &self,
        chunk: &InMemory<'_>,
        strays: &[u8],
        control: &Control,
    ) -> Result<(Whitened, Sums)> {
        let complete = self.columns.as_ref().map(|columns| chunk.on_columns(columns));
        let (sample, rows) = complete
            .as_ref()
            .map_or((chunk.sample(), &chunk.subset.rows), |own| (own.sample(), &own.subset.rows));
        let strays =
            (complete.is_none() && !strays.is_empty()).then(|| decode(strays)).transpose()?;
        let moments = sample.moments_of(rows, &self.whitening.mean, control)?;
        Ok((Whitened::new(sample, rows, &self.whitening, 1, control)?, Sums::Held(moments, strays)))
    }
}

impl Step {
    pub fn on(&self, whitened: ArrayView2<'_, f32>, control: &Control) -> Result<Sums> {
        if whitened.is_empty() {
            return Ok(Sums::Nothing);
        }
        match self {
            Self::Ascend { directions, grids, splines } => {
                let splines = splines.as_ref().map(Vec::from_iter);
                rows::Sums::of(
                    (whitened, None),
                    directions.view(),
                    grids,
                    splines.as_deref(),
                    control,
                )
                .map(Sums::Pass)
            }
            Self::Describe { change, root, components } => {
                let of_block = |rows: Range<usize>| {
                    let z = mul(whitened.slice(s![rows, ..]).mapv(f64::from).view(), change.t());
                    let x = mul(z.view(), root.t());
                    let weights = vec![1.0; x.nrows()];
                    control.check().map(|()| Description::of_block(x, z, &weights, components))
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
        (Sums::Held(a, c), Sums::Held(b, d)) => {
            Sums::Held(a.merge(b), c.into_iter().chain(d).reduce(Strays::merge))
        }
        (Sums::Pairs(a, m), Sums::Pairs(b, n)) => {
            Sums::Pairs(a.into_iter().zip(b).map(|(a, b)| a + b).collect(), m + n)
        }
        (Sums::Pass(a), Sums::Pass(b)) => Sums::Pass(a.merge(b)),
        (Sums::Description(a), Sums::Description(b)) => Sums::Description(a.merge(b)),
        _ => return Err(Error::Garbled),
    })
}
