//! Telling rows that depend on each other from independent ones that were sorted.
//!
//! Sorting by a value makes one direction rise, and sorting by a label makes the mean jump a few times. Nothing else
//! in such rows resembles the rows before.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayViewMut2, Axis, aview1, s};

use super::autocorrelation::Sequences;
use super::persistence::{Persistence, column_squares, whitened, whitened_as};
use crate::linalg::row;
use crate::{Control, Result};

/// With more stretches than this, or with shorter ones, each is taken for the rows of one subject.
const MAX_LABELS: usize = 32;
const MIN_LABEL_ROWS: usize = 16;
/// A series is sorted if it rises in this share of the steps between so many means, or falls. A random walk does
/// so once in ten thousand times.
const RISES: (f64, usize) = (0.75, 64);

/// Whether sorting explains the `persistence` of these `centred` rows.
pub fn is_sorted(
    mut centred: Array2<f64>,
    persistence: &Persistence,
    sequences: &Sequences,
    control: &Control,
) -> Result<bool> {
    if let Some(key) = persistence.slow.iter().find(|series| is_monotone(series)) {
        let key = aview1(key).mapv(f64::from);
        let (slopes, before) = (key.dot(&centred) / key.dot(&key), column_squares(centred.view()));
        centred.rows_mut().into_iter().zip(key).for_each(|(mut x, y)| x.scaled_add(-y, &slopes));
        // Of a column that is the key, only rounding is left.
        let after = column_squares(centred.view());
        centred *= &Array1::from_shape_fn(after.len(), |j| f64::from(after[j] > 1e-9 * before[j]));
    }
    let count = MAX_LABELS.min(centred.nrows() / MIN_LABEL_ROWS);
    // Steps stand out most in units of the differences between neighbours.
    let differences = |rows: Range<usize>| {
        (&centred.slice(s![rows.start + 1..=rows.end, ..]) - &centred.slice(s![rows, ..])).into()
    };
    let stretches =
        stretches(&whitened_as(centred.view(), centred.nrows() - 1, differences), count, control)?;
    for stretch in stretches {
        let mut rows = centred.slice_mut(s![stretch, ..]);
        centre(&mut rows);
    }
    Ok(!Persistence::new(&whitened(centred.view()), sequences, control)?.is_evident)
}

/// A constant column becomes exactly zero.
pub fn centre(rows: &mut ArrayViewMut2<'_, f64>) {
    *rows -= &rows.row(0).to_owned();
    *rows -= &(rows.sum_axis(Axis(0)) / rows.nrows() as f64);
}

fn is_monotone(series: &[f32]) -> bool {
    let parts = series.chunks_exact((series.len() / RISES.1).max(1));
    let sums = Vec::from_iter(parts.map(|part| part.iter().sum::<f32>()));
    let rises = sums.windows(2).filter(|pair| pair[1] > pair[0]).count() as f64;
    (rises / (sums.len() - 1) as f64 - 0.5).abs() >= RISES.0 - 0.5
}

/// So many stretches, whose means explain most of the series `z`, by binary segmentation (Scott and Knott 1974).
fn stretches(z: &Array2<f32>, count: usize, control: &Control) -> Result<Vec<Range<usize>>> {
    let best_cut = |rows: Range<usize>| {
        let (n, mut squares) = (rows.len() as f32, vec![0.0; rows.len() - 1]);
        for y in (0..z.nrows()).map(|j| &row(z, j)[rows.clone()]) {
            let (mean, mut sum) = (aview1(y).sum() / n, 0.0);
            for (square, y) in squares.iter_mut().zip(y) {
                sum += y - mean;
                *square += sum * sum;
            }
        }
        let gains = (1..).zip(squares).map(|(t, sum)| (sum * n / (t as f32 * (n - t as f32)), t));
        let (gain, t) = gains.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, 0));
        (gain, rows.start + t, rows)
    };
    let mut parts = vec![best_cut(0..z.ncols())];
    while parts.len() < count {
        control.check()?;
        parts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, cut, rows)) = parts.pop_if(|best| best.0 > 0.0) else { break };
        parts.extend([best_cut(rows.start..cut), best_cut(cut..rows.end)]);
    }
    Ok(parts.into_iter().map(|part| part.2).collect())
}
