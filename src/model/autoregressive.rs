//! Whitened rows in order of time. Their pass has a filter before the look-up, and its reverse after it.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use crate::data::rows::{Sums, Whitened};
use crate::density::{Counts, Density, Spline};
use crate::linalg::{product, row, row_mut};
use crate::parallel::reduce_blocks;
use crate::random::some_rows;
use crate::serial::{Filter, Runs};
use crate::{Control, Result};

pub struct Series {
    pub data: Whitened,
    pub runs: Runs,
}

impl Series {
    /// As `Passes::pass`, with each table taken of its component's innovations.
    pub fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        densities: &[Density],
        control: &Control,
    ) -> Result<Sums> {
        let (directions, n) = (directions.mapv(|v| v as f32), self.data.0.nrows());
        let splines: Vec<&Spline> = densities.iter().map(Density::maximised).collect();
        let lead = densities.iter().map(|density| density.filter.order()).max().unwrap_or(0);
        let of_block = |rows: Range<usize>| {
            // The first rows have no predecessors, and zeros stand for those.
            let (blank, early) =
                (lead.saturating_sub(rows.start), self.runs.early_in(rows.clone()));
            let z = self.data.0.slice(s![rows.start + blank - lead..rows.end, ..]);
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
            let counts =
                Counts::with_slopes(scores.as_slice_mut().expect("row-major values"), &splines);
            for (i, density) in densities.iter().enumerate() {
                density.filter.backward(row(&scores, i), &early, row_mut(&mut y, i));
            }
            (product(y.view(), z), counts)
        };
        Sums::over_blocks(n, &Spline::grids(&splines), of_block, control)
    }

    /// Applies `work` to the position and the values of each direction.
    pub fn map<T: Send>(
        &self,
        directions: &Array2<f64>,
        work: impl Fn(usize, &[f32]) -> T + Sync,
        control: &Control,
    ) -> Result<Vec<T>> {
        // The values of a few directions are held at once.
        let size = directions.nrows().div_ceil(4).clamp(1, 8);
        let groups = Vec::from_iter(directions.axis_chunks_iter(Axis(0), size).enumerate());
        let of_group = |(group, directions): (usize, ArrayView2<'_, f64>)| {
            let y = product(directions.mapv(|v| v as f32).view(), self.data.0.t());
            let of_row = |i| control.check().map(|()| work(group * size + i, row(&y, i)));
            (0..y.nrows()).map(of_row).collect::<Result<Vec<T>>>()
        };
        let done = groups.into_par_iter().map(of_group).collect::<Result<Vec<_>>>()?;
        Ok(done.into_iter().flatten().collect())
    }

    /// A table of at most `limit` rows, with a column for each direction under its `filter`.
    pub fn innovations<'a>(
        &self,
        directions: &Array2<f64>,
        filter: impl Fn(usize) -> &'a Filter + Sync,
        limit: usize,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let rows = some_rows(self.data.0.nrows(), limit, 0);
        let of_direction = |i: usize, y: &[f32]| {
            let all = filter(i).innovations(y, &self.runs);
            Vec::from_iter(rows.iter().map(|&t| all[t]))
        };
        let columns = self.map(directions, of_direction, control)?;
        Ok(Array2::from_shape_fn((rows.len(), columns.len()), |(t, i)| f64::from(columns[i][t])))
    }

    /// Each direction's filter, and the density of its innovations, starting from these.
    pub fn refit(
        &self,
        directions: &Array2<f64>,
        densities: &[Density],
        control: &Control,
    ) -> Result<Vec<Density>> {
        let fit = |i: usize, y: &[f32]| {
            let Density { filter, is_tied, .. } = &densities[i];
            let filter = if *is_tied { filter.clone() } else { Filter::fit(y, &self.runs) };
            let innovations = filter.innovations(y, &self.runs);
            densities[i].refit_innovations(filter, &innovations)
        };
        self.map(directions, fit, control)
    }

    /// For each lag from one, the symmetric part of the rows' correlations with their past. Gaps are ignored:
    /// that mixes lags, and leaves the sources' directions as they are.
    pub fn correlations(&self, control: &Control) -> Result<Vec<Array2<f64>>> {
        let (z, n) = (&self.data.0, self.data.0.nrows());
        let of_lag = |lag: usize| {
            let of_block = |rows: Range<usize>| {
                let past = z.slice(s![rows.start - lag..rows.end - lag, ..]);
                control.check().map(|()| product(z.slice(s![rows, ..]).t(), past).mapv(f64::from))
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
    use crate::table::{Sample, Whitening};
    use crate::testing::gaussian;

    /// Rows with gaps of all sizes, either side of a block's edge.
    fn series(n: usize, max_lag: usize) -> Series {
        let mut x = gaussian(n, 3, 1).mapv(|v| v * v.abs());
        for t in 2..n {
            x[(t, 0)] += 1.5 * x[(t - 1, 0)] - 0.8 * x[(t - 2, 0)];
            x[(t, 1)] -= 0.6 * x[(t - 1, 1)];
        }
        let rows = Vec::from_iter((0..n).filter(|t| t % 97 != 0 && t % 101 != 3 && t % 500 < 480));
        let (sample, control) = (Sample::new(x.view()), Control::default());
        let whitening = Whitening::of_rows(sample, &rows, &control).unwrap();
        let data = Whitened::new(sample, &rows, &whitening, &control).unwrap();
        Series { data, runs: Runs::new(&rows, max_lag) }
    }

    #[test]
    fn the_pass_gives_the_gradient_of_a_direct_likelihood() {
        for (n, max_lag) in [(300, 1), (1090, 5), (2500, 70)] {
            let (series, control) = (series(n, max_lag), Control::default());
            let directions = Array2::eye(3) + gaussian(3, 3, 2) * 0.1;
            let densities =
                series.refit(&directions, &vec![Density::default(); 3], &control).unwrap();
            let sums = series.pass(directions.view(), &densities, &control).unwrap();
            let (z, depths) = (series.data.0.mapv(f64::from), series.runs.depths());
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
        let (series, control) = (series(40_000, 12), Control::default());
        let densities =
            series.refit(&Array2::eye(3), &vec![Density::default(); 3], &control).unwrap();
        let [slow, fast, white] = [0, 1, 2].map(|i| &densities[i].filter);
        assert_eq!([slow.order(), fast.order(), white.order()], [2, 1, 0]);
        assert!((slow.factor(2, 1) / slow.factor(2, 0) + 1.5).abs() < 0.01);
        assert!((fast.gain / (-0.5 * 0.64f64.ln()) - 1.0).abs() < 0.05);
        // An autoregression of order one, under no filter and under its own.
        assert!((slow.variance_of(slow) - 1.0).abs() < 1e-9);
        assert!((fast.distance(white) / (2.0 * 0.36 / 0.64) - 1.0).abs() < 0.06);
    }
}
