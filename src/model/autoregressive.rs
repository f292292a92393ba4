//! The source model in which each component is an autoregression (Pearlmutter and Parra 1997).
//!
//! Here `log f(yₜ) = log g(eₜ) - log σ`, for the innovation `eₜ = (yₜ - Σₕ aₕ yₜ₋ₕ) / σ` and its density `g`. So a
//! pass has the filter before the look-up of the score, and the filter's transpose after it.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;

use super::component::Component;
use super::{Objective, Refit};
use crate::autoregression::{Filter, Runs};
use crate::data::rows::{InMemory, Sums, Whitened};
use crate::density::{Counts, Density, Histogram, Spline};
use crate::linalg::{product, row, row_mut};
use crate::parallel::reduce_blocks;
use crate::random::some_rows;
use crate::table::Whitening;
use crate::{Control, Result};

pub struct Autoregressive<'a> {
    /// The rows of the table that are used, in order of time. Each has the weight one, and the others are gaps.
    pub rows: Vec<usize>,
    pub runs: Runs,
    /// The share of their cells that is imputed.
    pub imputed_share: f64,
    /// For each lag from one.
    pub correlations: Vec<Array2<f64>>,
    whitening: Whitening,
    /// Whitened.
    values: Array2<f32>,
    control: &'a Control,
}

impl Objective for Autoregressive<'_> {
    fn whitening(&self) -> &Whitening {
        &self.whitening
    }

    fn control(&self) -> &Control {
        self.control
    }

    fn pass(&self, directions: ArrayView2<'_, f64>, densities: &[Density]) -> Result<Sums> {
        let (directions, n) = (directions.mapv(|v| v as f32), self.values.nrows());
        let splines: Vec<&Spline> = densities.iter().map(Density::maximised).collect();
        let grids = Spline::grids(&splines);
        let lead = densities.iter().map(|density| density.filter.order()).max().unwrap_or(0);
        let of_block = |rows: Range<usize>| {
            // The first rows have no predecessors, and zeros stand for those.
            let (blank, early) =
                (lead.saturating_sub(rows.start), self.runs.early_in(rows.clone()));
            let z = self.values.slice(s![rows.start + blank - lead..rows.end, ..]);
            let padded =
                (blank > 0).then(|| concatenate![Axis(0), Array2::zeros((blank, z.ncols())), z]);
            let z = padded.as_ref().map_or(z.view(), |own| own.view());
            let mut y = product(directions.view(), z.t());
            let mut scores = Array2::zeros((directions.nrows(), rows.len()));
            for (i, density) in densities.iter().enumerate() {
                density.filter.forward(row(&y, i), &early, row_mut(&mut scores, i));
            }
            let counts = Counts::of(&mut scores, None, &grids, Some(&splines));
            for (i, density) in densities.iter().enumerate() {
                density.filter.backward(row(&scores, i), &early, row_mut(&mut y, i));
            }
            (product(y.view(), z), counts)
        };
        Sums::over_blocks(n, &grids, of_block, self.control)
    }

    fn log_jacobian(&self, density: &Density) -> f64 {
        density.filter.gain
    }

    /// The filters change too, so no histogram of the old innovations is of use.
    fn refit(
        &self,
        directions: &Array2<f64>,
        densities: &[Density],
        _: Option<&[Histogram]>,
        _: Refit,
    ) -> Result<Vec<Density>> {
        self.map(directions, |i, y| {
            let Density { filter, is_tied, .. } = &densities[i];
            let filter = if *is_tied { filter.clone() } else { Filter::fit(y, &self.runs) };
            let innovations = filter.innovations(y, &self.runs);
            densities[i].refit_innovations(filter, &innovations)
        })
    }
}

impl<'a> Autoregressive<'a> {
    /// Each row of the `table` has a `time`, and a step of more than one is a gap.
    pub fn new(
        table: &InMemory<'_>,
        time: impl Fn(usize) -> usize,
        max_lag: usize,
        control: &'a Control,
    ) -> Result<Self> {
        let (sample, rows) = (table.sample(), table.subset.rows.clone());
        let whitening = Whitening::of_rows(sample, &rows, control)?;
        let values = Whitened::new(sample, &rows, &whitening, 0, control)?.values;
        let runs = Runs::new(&Vec::from_iter(rows.iter().map(|&i| time(i))), max_lag);
        let count = |all: ArrayView2<'_, bool>| {
            rows.iter().flat_map(|&i| all.row(i)).filter(|&&is| is).count()
        };
        let imputed_share = table.imputed.map_or(0, count) as f64 / values.len() as f64;
        let correlations = lagged_correlations(&values, runs.max_lag(), control)?;
        Ok(Self { rows, runs, imputed_share, correlations, whitening, values, control })
    }

    /// A dense autoregression for each direction.
    pub fn components(&self, directions: &Array2<f64>) -> Result<Vec<Component>> {
        let unknown = vec![Density::default(); directions.nrows()];
        let densities = self.refit(directions, &unknown, None, Density::refit)?;
        Ok(Component::along(&self.whitening, directions, &densities))
    }

    /// Applies `work` to the position and the values of each direction.
    pub fn map<T: Send>(
        &self,
        directions: &Array2<f64>,
        work: impl Fn(usize, &[f32]) -> T + Sync,
    ) -> Result<Vec<T>> {
        // The values of a few directions are held at once.
        let size = directions.nrows().div_ceil(4).clamp(1, 8);
        let groups = Vec::from_iter(directions.axis_chunks_iter(Axis(0), size).enumerate());
        let of_group = |(group, directions): (usize, ArrayView2<'_, f64>)| {
            let y = product(directions.mapv(|v| v as f32).view(), self.values.t());
            let of_row = |i| self.control.check().map(|()| work(group * size + i, row(&y, i)));
            (0..y.nrows()).map(of_row).collect::<Result<Vec<T>>>()
        };
        let done = groups.into_par_iter().map(of_group).collect::<Result<Vec<_>>>()?;
        Ok(done.into_iter().flatten().collect())
    }

    /// A table of at most `limit` rows, with a column for each direction under its `filter`.
    pub fn innovations<'b>(
        &self,
        directions: &Array2<f64>,
        filter: impl Fn(usize) -> &'b Filter + Sync,
        limit: usize,
    ) -> Result<Array2<f64>> {
        let rows = some_rows(self.values.nrows(), limit, 0);
        let of_direction = |i: usize, y: &[f32]| {
            let all = filter(i).innovations(y, &self.runs);
            Vec::from_iter(rows.iter().map(|&t| all[t]))
        };
        let columns = self.map(directions, of_direction)?;
        Ok(Array2::from_shape_fn((rows.len(), columns.len()), |(t, i)| f64::from(columns[i][t])))
    }
}

/// For each lag from one, the symmetric part of the correlations of the rows `z` with their past. Gaps are ignored:
/// that mixes lags, and leaves the sources' directions as they are.
fn lagged_correlations(
    z: &Array2<f32>,
    max_lag: usize,
    control: &Control,
) -> Result<Vec<Array2<f64>>> {
    let n = z.nrows();
    let of_lag = |lag: usize| {
        let of_block = |rows: Range<usize>| {
            let past = z.slice(s![rows.start - lag..rows.end - lag, ..]);
            control.check().map(|()| product(z.slice(s![rows, ..]).t(), past).mapv(f64::from))
        };
        let sum = reduce_blocks(lag..n, 4 * Whitened::block_rows(n), &of_block, &|a, b| a + b)?;
        Ok((&sum + &sum.t()) / (2 * n) as f64)
    };
    (1..=max_lag).into_par_iter().map(of_lag).collect()
}
