//! The source model in which each component is an autoregression (Pearlmutter and Parra 1997).
//!
//! Here `log f(yₜ) = log g(eₜ) - log σ`, for the innovation `eₜ = (yₜ - Σₕ aₕ yₜ₋ₕ) / σ` and its density `g`. So a
//! pass has the filter before the look-up of the score, and the filter's transpose after it.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::component::Component;
use super::{Objective, Refit};
use crate::data::rows::{InMemory, Sums, Whitened};
use crate::density::{Counts, Density, Histogram, Spline};
use crate::linalg::{product, row, row_mut};
use crate::parallel::reduce_blocks;
use crate::random::some_rows;
use crate::serial::{Filter, Runs};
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
            let padded;
            let z = if blank == 0 {
                z
            } else {
                padded = ndarray::concatenate![Axis(0), Array2::zeros((blank, z.ncols())), z];
                padded.view()
            };
            let mut y = product(directions.view(), z.t());
            let mut scores = Array2::zeros((directions.nrows(), rows.len()));
            for (i, density) in densities.iter().enumerate() {
                density.filter.forward(row(&y, i), &early, row_mut(&mut scores, i));
            }
            let counts = Counts::of(
                scores.as_slice_mut().expect("row-major values"),
                None,
                &grids,
                Some(&splines),
            );
            for (i, density) in densities.iter().enumerate() {
                density.filter.backward(row(&scores, i), &early, row_mut(&mut y, i));
            }
            (product(y.view(), z), counts)
        };
        Sums::over_blocks(n, &grids, of_block, self.control)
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
        let n_imputed = table
            .imputed
            .map_or(0, |all| rows.iter().flat_map(|&i| all.row(i)).filter(|&&is| is).count());
        let imputed_share = n_imputed as f64 / values.len() as f64;
        let series = Self {
            rows,
            runs,
            imputed_share,
            correlations: Vec::new(),
            whitening,
            values,
            control,
        };
        Ok(Self { correlations: series.lagged_correlations()?, ..series })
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

    /// For each lag from one, the symmetric part of the rows' correlations with their past. Gaps are ignored:
    /// that mixes lags, and leaves the sources' directions as they are.
    fn lagged_correlations(&self) -> Result<Vec<Array2<f64>>> {
        let (z, n) = (&self.values, self.values.nrows());
        let of_lag = |lag: usize| {
            let of_block = |rows: Range<usize>| {
                let past = z.slice(s![rows.start - lag..rows.end - lag, ..]);
                self.control
                    .check()
                    .map(|()| product(z.slice(s![rows, ..]).t(), past).mapv(f64::from))
            };
            let sum = reduce_blocks(lag..n, 4 * Whitened::block_rows(n), &of_block, &|a, b| a + b)?;
            Ok((&sum + &sum.t()) / (2 * n) as f64)
        };
        (1..=self.runs.max_lag()).into_par_iter().map(of_lag).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::rows::Subset;
    use crate::testing::gaussian;

    /// Rows with gaps of all sizes, either side of a block's edge.
    fn series(n: usize, max_lag: usize, control: &Control) -> Autoregressive<'_> {
        let mut x = gaussian(n, 3, 1).mapv(|v| v * v.abs());
        for t in 2..n {
            x[(t, 0)] += 1.5 * x[(t - 1, 0)] - 0.8 * x[(t - 2, 0)];
            x[(t, 1)] -= 0.6 * x[(t - 1, 1)];
        }
        let rows = Vec::from_iter((0..n).filter(|t| t % 97 != 0 && t % 101 != 3 && t % 500 < 480));
        Autoregressive::new(
            &InMemory { subset: Subset::new(rows), ..InMemory::new(x, None, control) },
            |i| i,
            max_lag,
            control,
        )
        .unwrap()
    }

    #[test]
    fn the_pass_gives_the_gradient_of_a_direct_likelihood() {
        for (n, max_lag) in [(300, 1), (1090, 5), (2500, 70)] {
            let control = Control::default();
            let series = series(n, max_lag, &control);
            let directions = Array2::eye(3) + gaussian(3, 3, 2) * 0.1;
            let densities = series
                .refit(&directions, &vec![Density::default(); 3], None, Density::refit)
                .unwrap();
            let sums = series.pass(directions.view(), &densities).unwrap();
            let (z, depths) = (series.values.mapv(f64::from), series.runs.depths());
            for (i, density) in densities.iter().enumerate() {
                let total = |direction: ndarray::Array1<f64>| {
                    let y = z.dot(&direction);
                    let innovation = |t: usize| {
                        let backs = 0..=depths[t].min(density.filter.order());
                        backs
                            .map(|h| f64::from(density.filter.factor(depths[t], h)) * y[t - h])
                            .sum()
                    };
                    (0..y.len()).map(|t| density.maximised().value(innovation(t))).sum::<f64>()
                };
                let mean = sums.histograms[i].mean_of(&density.maximised().values);
                let direct = total(directions.row(i).to_owned());
                assert!((mean * z.nrows() as f64 / direct - 1.0).abs() < 1e-5);
                for (j, unit) in Array2::<f64>::eye(3).rows().into_iter().enumerate() {
                    let [up, down] = [1e-3, -1e-3].map(|h| total(&directions.row(i) + &unit * h));
                    let error = (up - down) / 2e-3 - sums.products[(i, j)];
                    assert!(error.abs() < 1e-3 * z.nrows() as f64, "{n} {i} {j}: {error}");
                }
            }
        }
    }

    #[test]
    fn the_filter_has_the_known_order_and_gain_in_spite_of_gaps() {
        let control = Control::default();
        let series = series(40_000, 12, &control);
        let densities = series
            .refit(&Array2::eye(3), &vec![Density::default(); 3], None, Density::refit)
            .unwrap();
        let [slow, fast, white] = [0, 1, 2].map(|i| &densities[i].filter);
        assert_eq!([slow.order(), fast.order(), white.order()], [2, 1, 0]);
        assert!((slow.factor(2, 1) / slow.factor(2, 0) + 1.5).abs() < 0.01);
        assert!((fast.gain / (-0.5 * 0.64f64.ln()) - 1.0).abs() < 0.05);
        // An autoregression of order one, under no filter and under its own.
        assert!((slow.variance_of(slow) - 1.0).abs() < 1e-9);
        assert!((fast.distance(white) / (2.0 * 0.36 / 0.64) - 1.0).abs() < 0.06);
    }
}
