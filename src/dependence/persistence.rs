//! Whether rows resemble those at some lag, and in which directions they do so most.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, CowArray, Ix2, aview1, s};
use rayon::prelude::*;

use super::autocorrelation::{Autocorrelation, Sequences, circular_products};
use crate::linalg::{Cholesky, gram, product, ranked, row, symmetric_eigen, whiten};
use crate::parallel::reduce_blocks;
use crate::random::{generator, permutation};
use crate::table::{BLOCK_ROWS, Sample, is_tall};
use crate::{Control, Result};

/// The most persistent directions that are kept, for each lag that is looked at.
pub const N_SLOW: usize = 4;
/// An inflation of less than a tenth is within the error of any test here.
pub const NEGLIGIBLE: f64 = 1.1;
/// Two series with this autocorrelation at one lag have about that inflation.
const WEAK: f32 = 0.25;

pub struct Persistence {
    /// The mean over all directions.
    pub pooled: Autocorrelation,
    /// The most persistent directions, as centred series of unit length.
    pub slow: Vec<Vec<f32>>,
    /// Whether it is more than chance gives, and enough to matter.
    pub is_evident: bool,
}

/// The sum of the squares of each column.
pub fn column_squares(x: ArrayView2<'_, f64>) -> Array1<f64> {
    x.fold_axis(Axis(0), 0.0, |sum, x| sum + x * x)
}

/// A centred series for each column: uncorrelated if the table is tall, and of unit length unless it is constant.
pub fn whitened(centred: ArrayView2<'_, f64>) -> Array2<f32> {
    whitened_as(centred, centred.nrows(), |rows| centred.slice_move(s![rows, ..]).into())
}

/// Under the map that would whiten so many other rows, of which `reference` gives any block.
pub fn whitened_as<'a>(
    centred: ArrayView2<'_, f64>,
    count: usize,
    reference: impl Fn(Range<usize>) -> CowArray<'a, f64, Ix2> + Sync,
) -> Array2<f32> {
    let ((m, p), mut z) = (centred.dim(), Array2::zeros(centred.t().dim()));
    let of_block = |rows| {
        let x = reference(rows);
        let squares = column_squares(x.view());
        Ok((squares, if is_tall(m, p) { gram(x.view()) } else { Array2::default((0, 0)) }))
    };
    let (squares, products): (Array1<f64>, _) =
        reduce_blocks(0..count, BLOCK_ROWS, &of_block, &|a, b| (a.0 + b.0, a.1 + b.1))
            .expect("no block fails");
    let factors = squares.mapv(|sum| if sum > 0.0 { sum.sqrt().recip() } else { 0.0 });
    if is_tall(m, p) {
        let mut correlation = products * &factors * factors.view().insert_axis(Axis(1));
        // The ridge leaves nothing of a direction that does not vary in these rows.
        correlation.diag_mut().fill(1.0 + 1e-11);
        if let Ok(factor) = Cholesky::new(correlation.view()) {
            let whitener = factor.whitener() * factors;
            let blocks = centred.axis_chunks_iter(Axis(0), BLOCK_ROWS);
            let blocks = Vec::from_iter(blocks.zip(z.axis_chunks_iter_mut(Axis(1), BLOCK_ROWS)));
            blocks.into_par_iter().for_each(|(x, mut z)| {
                z.zip_mut_with(&whiten(x, &whitener).t(), |z, &own| *z = own as f32)
            });
            return z;
        }
    }
    for (x, mut z) in centred.axis_chunks_iter(Axis(0), 16).zip(z.axis_chunks_iter_mut(Axis(1), 16))
    {
        z.zip_mut_with(&(&x * &factors).t(), |z, &x| *z = x as f32);
    }
    z
}

impl Persistence {
    /// Of series that are [`whitened`].
    pub fn new(z: &Array2<f32>, sequences: &Sequences, control: &Control) -> Result<Self> {
        let (p, m) = z.dim();
        let sums = sequences.pooled_products(z, control)?;

        // A sum over pairs of independent rows has the variance of pairs that are drawn at random.
        let (partners, mut products) = (permutation(m, &mut generator(0, 0)), vec![0.0; m]);
        for y in (0..p).map(|j| row(z, j)) {
            let pairs = partners.iter().zip(partners.iter().cycle().skip(1));
            products.iter_mut().zip(pairs).for_each(|(sum, (&a, &b))| *sum += y[a] * y[b]);
        }
        let variance = products.iter().map(|sum| sum * sum).sum::<f32>() / m as f32;
        let level = ((2.0 * (m as f32).ln()).sqrt() + 1.5).powi(2) * variance;
        let pooled = sequences.normalised(sums.clone());
        let stands_out = |h: usize| sums[h] * sums[h] > level * sequences.counts()[h];
        let inflation = sequences.inflation(|h| f32::from(stands_out(h)) * pooled.0[h].powi(2));

        let (mut slow, mut is_evident) = (Vec::new(), inflation > NEGLIGIBLE);
        let strongest = Some(sequences.strongest_lag(&pooled)).filter(|&h| h > 1 && stands_out(h));
        for lag in [1].into_iter().chain(strongest) {
            let (series, is_slow) = slowest(z, &sequences.pairs(lag))?;
            slow.extend(series);
            is_evident |= is_slow;
        }
        Ok(Self { pooled, slow, is_evident })
    }
}

/// The directions in which these pairs of rows are most alike, and whether any is more so than a search of
/// independent rows would find. They are eigenvectors (Molgedey and Schuster 1994), or in a wide table columns.
fn slowest(
    z: &Array2<f32>,
    (earlier, later): &(Vec<usize>, Vec<usize>),
) -> Result<(Vec<Vec<f32>>, bool)> {
    let (p, m) = z.dim();
    let (series, search) = if is_tall(m, p) && !earlier.is_empty() {
        let of_block = |pairs: Range<usize>| {
            let [a, b] = [earlier, later].map(|rows| {
                let rows = &rows[pairs.clone()];
                let mut cells = Vec::with_capacity(p * rows.len());
                (0..p).map(|j| row(z, j)).for_each(|y| cells.extend(rows.iter().map(|&i| y[i])));
                Array2::from_shape_vec((p, rows.len()), cells).expect("whole rows")
            });
            Ok(product(a.view(), b.t()).mapv(f64::from))
        };
        let lagged = reduce_blocks(0..earlier.len(), 1024, &of_block, &|a, b| a + b)?;
        let eigen = symmetric_eigen((&lagged + &lagged.t()).view())?;
        let order = ranked(eigen.values.iter().map(|v| v.abs()));
        let directions = eigen.vectors.select(Axis(0), &order[..N_SLOW.min(p)]).mapv(|v| v as f32);
        (product(directions.view(), z.view()).into(), 2.0 * p as f32)
    } else {
        (CowArray::from(z.view()), 2.0 * (2.0 * p as f32).ln())
    };
    let sums = Vec::from_iter(series.rows().into_iter().map(|y| {
        let terms = earlier.iter().zip(later).map(|(&a, &b)| y[a] * y[b]);
        terms.fold((0.0, 0.0), |(sum, squares): (f32, f32), term| {
            (sum + term, squares + term * term)
        })
    }));
    // Each sum is measured by its own terms, so that a few large ones are no evidence.
    let is_slow =
        |&(sum, squares): &(f32, f32)| sum.abs() > WEAK.max((search.sqrt() + 3.0) * squares.sqrt());
    let order = ranked(sums.iter().map(|own| f64::from(own.0.abs())));
    let slow = order.into_iter().take(N_SLOW).map(|j| series.row(j).to_vec());
    Ok((slow.collect(), sums.iter().any(is_slow)))
}

/// The lag at which these `rows`, at their `places`, most resemble each other, unless they do so at none.
///
/// One sum of a few columns stands for the table, so that the cost is small however long that is. Its differences
/// hide drifts and steps, which would show at every lag.
pub fn far_lag(
    sample: Sample<'_>,
    rows: &[usize],
    place: impl Fn(usize) -> usize + Sync,
) -> Option<usize> {
    let (first, p) = (place(rows[0]), sample.n_columns());
    let some = Vec::from_iter(rows.iter().copied().step_by(rows.len().div_ceil(256)));
    let scaled = |j: usize| {
        let values = Vec::from_iter(some.iter().map(|&i| sample.cell(i, j)));
        (j, 1.0 / aview1(&values).std(0.0))
    };
    let terms = Vec::from_iter((0..p).map(scaled).filter(|term| term.1.is_finite()).take(4));
    let step = |pair: &[usize]| {
        let rise = |j: usize| sample.cell(pair[1], j) - sample.cell(pair[0], j);
        let step: f64 = terms.iter().map(|&(j, factor)| rise(j) * factor).sum();
        if place(pair[0]) + 1 == place(pair[1]) { step.clamp(-1e3, 1e3) as f32 } else { 0.0 }
    };
    let own: Vec<f32> = rows.par_windows(2).with_min_len(4096).map(step).collect();
    let mut steps = vec![0.0; place(rows[rows.len() - 1]) - first + 1];
    rows.iter().zip(own).for_each(|(&i, step)| steps[place(i) - first] = step);
    let sums = circular_products(&steps, steps.len());
    // Differences of independent rows are correlated at lag one.
    let lags = (2..=sums.len() / 2).filter(|&lag| sums[lag] > 0.5 * WEAK * sums[0]);
    lags.max_by(|&a, &b| sums[a].total_cmp(&sums[b]))
}
