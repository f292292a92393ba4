//! The centre and the scale of each column, which neither gross cells nor a majority of ties can spoil.

use super::copies::{self, ColumnCopy};
use crate::data::products::{Design, Tally, Trimmed, Window};
use crate::{Error, Result};

/// Counts can fall exactly on a round limit, and rounding would then decide their side.
const NUDGE: f64 = 1.000_01;
/// A cell beyond so many scales, which is 8 Gaussian standard deviations, is wrong unless the model explains it.
pub const LIMIT: f64 = 10.0 * NUDGE;
/// Cells beyond so many scales are left out of the estimates.
const TRIM: f64 = 5.0 * NUDGE;
/// The cells within so many scales are a column's core. A quarter of the cells, all on one side, fall outside it.
const CORE: f64 = 2.0 * NUDGE;
/// A core that is narrower than this, in scales, shows that the cells outside it had inflated the scale.
const NARROW: f64 = 0.25;
/// Each round takes off one layer of gross cells, or a factor of a million.
const MAX_ROUNDS: usize = 24;

pub struct Margins {
    /// A constant column has a factor of 0.
    pub window: Window,
    pub copies: Vec<ColumnCopy>,
    /// The columns that are neither constant nor copies. The further fields are of these.
    pub varying: Vec<usize>,
    /// The variance of the cells that are not far out, in the window's units.
    pub variances: Vec<f64>,
    /// The share of the cells that differ from the mode, or ½ if that is more.
    pub fills: Vec<f64>,
}

/// Only a value that has most of the cells counts as a mode.
fn fill(sums: &Trimmed) -> f64 {
    (1.0 - sums.ties / sums.count).min(0.5)
}

impl Margins {
    /// The scale is the trimmed mean absolute deviation over twice the fill. For a column of mostly zeros that is
    /// the size of its other cells, which are then not taken for gross ones.
    pub fn new(design: &dyn Design) -> Result<Self> {
        let (p, tallies) = (design.dim().1, design.tally()?);
        refuse(Error::EmptyColumns, p, |j| tallies[j].count == 0.0)?;
        refuse(Error::OutOfRange, p, |j| !tallies[j].sum.is_finite())?;
        let mut modes = Vec::from_iter(tallies.iter().map(|tally| tally.candidate));
        let centres = tallies.iter().map(|tally| tally.sum / tally.count).collect();
        let mut window = Window { centres, factors: vec![1.0; p], limit: f64::INFINITY };
        let (mut variances, mut fills) = (vec![0.0; p], vec![0.0; p]);
        let mut estimate = |window: &mut Window, j: usize, sums: &Trimmed| {
            if sums.ties < sums.count {
                let scale = sums.deviations / sums.count / (2.0 * fill(sums));
                variances[j] = sums.squares / sums.count / (scale * scale);
                (window.centres[j], fills[j]) = (sums.sum / sums.count, fill(sums));
                window.factors[j] /= scale;
            }
        };
        for (j, sums) in design.trimmed(&window, &modes)?.iter().enumerate() {
            estimate(&mut window, j, sums);
            if sums.ties == sums.count {
                (window.centres[j], window.factors[j]) = (modes[j], 0.0);
            } else if 2.0 * sums.ties <= sums.count {
                // Without a majority, the winner of the vote depends on the order of the rows.
                modes[j] = f64::NAN;
            }
        }
        for _ in 0..MAX_ROUNDS {
            let is_narrowed = narrow(design, &mut window, &modes, &tallies)?;
            window.limit = TRIM;
            for (j, sums) in design.trimmed(&window, &modes)?.iter().enumerate() {
                estimate(&mut window, j, sums);
            }
            if !is_narrowed {
                break;
            }
        }
        window.limit = LIMIT;
        let is_in_range = |j: usize| (1e-100..1e100).contains(&window.factors[j]);
        refuse(Error::OutOfRange, p, |j| fills[j] > 0.0 && !is_in_range(j))?;
        let mut varying = Vec::from_iter((0..p).filter(|&j| fills[j] > 0.0));
        if varying.is_empty() {
            return Err(Error::NoVariation);
        }
        let copies = copies::columns(design, &window, &varying)?;
        copies.iter().for_each(|copy| fills[copy.column] = 0.0);
        varying.retain(|&j| fills[j] > 0.0);
        let of_varying = |values: Vec<f64>| varying.iter().map(|&j| values[j]).collect();
        Ok(Self {
            window,
            copies,
            variances: of_varying(variances),
            fills: of_varying(fills),
            varying,
        })
    }
}

/// Moves the window of each column whose core is narrow onto that core, and tells whether there was one.
fn narrow(
    design: &dyn Design,
    window: &mut Window,
    modes: &[f64],
    tallies: &[Tally],
) -> Result<bool> {
    window.limit = CORE;
    let mut is_narrowed = false;
    for (j, sums) in design.trimmed(window, modes)?.iter().enumerate() {
        let centre = sums.sum / sums.count;
        let variance = sums.squares / sums.count - window.column(j).standardize(centre).powi(2);
        // That difference is exact only to about 1e-12.
        let width = (variance.max(1e-12) / (2.0 * fill(sums))).sqrt();
        // Cells at the mode say nothing of the scale, and are no match for those outside.
        let is_most = 3.0 * (tallies[j].count - sums.count) < 2.0 * fill(sums) * sums.count;
        if is_most && width < NARROW {
            (window.centres[j], is_narrowed) = (centre, true);
            window.factors[j] /= width;
        }
    }
    Ok(is_narrowed)
}

fn refuse(
    error: fn(Vec<usize>) -> Error,
    p: usize,
    is_at_fault: impl Fn(usize) -> bool,
) -> Result<()> {
    let columns = Vec::from_iter((0..p).filter(|&j| is_at_fault(j)));
    if columns.is_empty() { Ok(()) } else { Err(error(columns)) }
}
