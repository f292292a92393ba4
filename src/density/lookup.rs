//! The middle of a pass: each value is counted in its cell, and replaced by a table's slope there.

use ndarray::{Array2, Axis, aview1};

use super::grid::{CELLS, Grid, Spline, locate};
use super::histogram::Histogram;
use crate::kernel::Isa;

/// The counts of so many blocks are added in single precision.
pub const RUN_BLOCKS: usize = 16;

/// For each component, the sums of `1`, `t` and `t²` in its cells, where `t` runs from zero to one
/// across a cell. Blocks add up faster in this form than as histograms.
pub struct Counts(Vec<Cells>);

struct Cells {
    first: usize,
    sums: Vec<[f32; 4]>,
}

impl Counts {
    /// The most rows in a block. They are enough to pay for a histogram of each component, and few enough to
    /// stay in cache.
    pub const BLOCK_ROWS: usize = 1024;

    /// `values` has a row for each grid, and a column for each of any `weights`. With `splines`, each value is
    /// replaced by its weight times the slope there.
    pub fn of(
        values: &mut Array2<f32>,
        weights: Option<&[f32]>,
        grids: &[Grid],
        splines: Option<&[&Spline]>,
    ) -> Self {
        let values = values.as_slice_mut().expect("row-major values");
        Isa::best().run(
            #[inline(always)]
            || match weights {
                Some(weights) => look_up(values, weights.iter().copied(), grids, splines),
                None => look_up(values, std::iter::repeat(1.0), grids, splines),
            },
        )
    }

    pub fn merge(self, other: Self) -> Self {
        let merge = |(a, b): (Cells, Cells)| {
            let (mut low, high) = if a.first <= b.first { (a, b) } else { (b, a) };
            let start = high.first - low.first;
            low.sums.resize(low.sums.len().max(start + high.sums.len()), [0.0; 4]);
            let both =
                low.sums[start..].as_flattened_mut().iter_mut().zip(high.sums.as_flattened());
            both.for_each(|(sum, more)| *sum += more);
            low
        };
        Self(self.0.into_iter().zip(other.0).map(merge).collect())
    }

    pub fn histograms(self, grids: &[Grid]) -> Vec<Histogram> {
        let pairs = self.0.iter().zip(grids);
        pairs.map(|(cells, &grid)| Histogram::from_cells(grid, cells.first, &cells.sums)).collect()
    }
}

impl Histogram {
    pub fn of_values<T: Copy + Into<f64>>(y: &[T], grid: Grid) -> Self {
        let of_block = |block: &[T]| {
            let mut values = aview1(block).mapv(|v| v.into() as f32).insert_axis(Axis(0));
            Counts::of(&mut values, None, &[grid], None)
        };
        let of_run = |run: &[T]| {
            let counts = run.chunks(Counts::BLOCK_ROWS).map(of_block).reduce(Counts::merge);
            counts.expect("some values").histograms(&[grid]).remove(0)
        };
        let runs = y.chunks(RUN_BLOCKS * Counts::BLOCK_ROWS);
        runs.map(of_run).reduce(Self::merge).expect("some values")
    }

    pub fn of_weighted(y: &[f32], weights: &[f32], grid: Grid) -> Self {
        let of_block = |(y, weights): (&[f32], &[f32])| {
            let mut values = aview1(y).to_owned().insert_axis(Axis(0));
            Counts::of(&mut values, Some(weights), &[grid], None).histograms(&[grid]).remove(0)
        };
        let blocks = y.chunks(Counts::BLOCK_ROWS).zip(weights.chunks(Counts::BLOCK_ROWS));
        blocks.map(of_block).reduce(Self::merge).expect("some values")
    }
}

#[inline(always)]
fn look_up(
    values: &mut [f32],
    weights: impl Iterator<Item = f32> + Clone,
    grids: &[Grid],
    splines: Option<&[&Spline]>,
) -> Counts {
    let n = values.len() / grids.len();
    let (mut cells, mut sums) = ([0u32; Counts::BLOCK_ROWS], [[0f32; 4]; CELLS]);
    let mut counts = Vec::with_capacity(grids.len());
    for (index, (values, grid)) in values.chunks_exact_mut(n).zip(grids).enumerate() {
        let (centre, factor) = (grid.centre as f32, (1.0 / grid.scale) as f32);
        let (mut lowest, mut highest) = (u32::MAX, 0);
        // This loop vectorises. The next cannot, as it reads and writes at scattered cells.
        for (value, cell) in values.iter_mut().zip(&mut cells) {
            (*cell, *value) = locate((*value - centre) * factor);
            (lowest, highest) = (lowest.min(*cell), highest.max(*cell));
        }
        let slopes: Option<&[_; CELLS]> =
            splines.and_then(|splines| splines[index].slopes.first_chunk());
        for ((value, &cell), weight) in values.iter_mut().zip(&cells).zip(weights.clone()) {
            let (cell, across) = (cell as usize % CELLS, *value);
            let (old, new) = (sums[cell], [weight, weight * across, weight * across * across, 0.0]);
            sums[cell] = [old[0] + new[0], old[1] + new[1], old[2] + new[2], old[3] + new[3]];
            if let Some(slopes) = slopes {
                *value = weight * (slopes[cell][0] + across * slopes[cell][1]);
            }
        }
        let used = &mut sums[lowest as usize..=highest as usize];
        counts.push(Cells { first: lowest as usize, sums: used.to_vec() });
        used.fill([0.0; 4]);
    }
    Counts(counts)
}
