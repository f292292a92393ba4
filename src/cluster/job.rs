//! The worker's side: the sums of one chunk.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::ica::{self, Passes, Table};
use crate::kernel::Precision;
use crate::refine::{Description, Local, Screen, Source};
use crate::scatter::{Pairing, Pass, Weighing, sum_across};
use crate::table::{Frame, Moments, Sample};
use crate::{Control, Error, Result};

#[derive(Serialize, Deserialize)]
pub enum Job {
    Weigh(Weighing),
    Pair(Pairing),
    Moments { support: Option<Vec<usize>>, centre: Vec<f64> },
    Pass { support: Option<Vec<usize>>, frame: Frame, directions: Array2<f64>, tables: Vec<Table> },
    Describe { centre: Vec<f64>, components: Array2<f64>, frame: Option<Frame> },
}

#[derive(Serialize, Deserialize)]
pub enum Sums {
    /// The chunk has no row that counts.
    Nothing,
    Moments(Moments),
    Pairs(Array2<f64>, f64),
    Pass(ica::Sums),
    Description(Description),
}

/// The chunk starts at row `offset` of its table.
pub fn run(
    screen: &Screen,
    job: &Job,
    chunk: Sample<'_>,
    offset: usize,
    control: &Control,
) -> Result<Sums> {
    let prepared = screen.apply(chunk, offset as u64, control)?;
    let local = Local::new(&prepared, control);
    if local.rows.is_empty() {
        return Ok(Sums::Nothing);
    }
    let inliers = || local.sample.select(&local.rows, &Vec::from_iter(0..local.sample.n_columns()));
    Ok(match job {
        Job::Weigh(weighing) => Sums::Moments(weighing.of(Sample::new(inliers().view()), control)?),
        Job::Pair(Pairing { panel, centre, whitener, weight }) => {
            let pass = Pass { whitener, weight: *weight, precision: Precision::Double };
            let (rows, panel) = (inliers(), Sample::new(panel.view()));
            let sum = sum_across(Sample::new(rows.view()), offset, panel, centre, pass, control)?;
            Sums::Pairs(sum, local.rows.len() as f64)
        }
        Job::Moments { support, centre } => {
            Sums::Moments(local.moments(support.as_deref(), centre)?)
        }
        Job::Pass { support, frame, directions, tables } => match local
            .whitened(support.as_deref(), frame)?
        {
            data if data.is_empty() => Sums::Nothing,
            data => Sums::Pass(data.pass(directions.view(), &Vec::from_iter(tables), control)?),
        },
        Job::Describe { centre, components, frame } => {
            Sums::Description(local.describe(centre, components, frame.as_ref())?)
        }
    })
}

pub fn merge(a: Sums, b: Sums) -> Result<Sums> {
    Ok(match (a, b) {
        (Sums::Nothing, only) | (only, Sums::Nothing) => only,
        (Sums::Moments(a), Sums::Moments(b)) => Sums::Moments(a.merge(b)),
        (Sums::Pairs(a, m), Sums::Pairs(b, n)) => Sums::Pairs(a + b, m + n),
        (Sums::Pass(a), Sums::Pass(b)) => Sums::Pass(a.merge(b)),
        (Sums::Description(a), Sums::Description(b)) => Sums::Description(a.merge(b)),
        _ => return Err(Error::Garbled),
    })
}
