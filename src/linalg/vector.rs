//! Operations on slices.

use ndarray::{Array1, Array2};

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Four running sums let the compiler vectorise without reordering anything itself.
    let (a_blocks, a_rest) = a.as_chunks::<4>();
    let (b_blocks, b_rest) = b[..a.len()].as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..4 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// `y += factor * x`
#[inline]
pub fn axpy(y: &mut [f64], factor: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += factor * x;
    }
}

/// A row of a row-major matrix.
#[inline]
pub fn row<T>(a: &Array2<T>, index: usize) -> &[T] {
    &a.as_slice().expect("a row-major matrix")[index * a.ncols()..][..a.ncols()]
}

#[inline]
pub fn row_mut<T>(a: &mut Array2<T>, index: usize) -> &mut [T] {
    let width = a.ncols();
    &mut a.as_slice_mut().expect("a row-major matrix")[index * width..][..width]
}

/// The squared length of each row of a row-major matrix.
pub fn squared_lengths(a: &Array2<f64>) -> impl Iterator<Item = f64> {
    (0..a.nrows()).map(|i| dot(row(a, i), row(a, i)))
}

/// `Σ w a` over the rows of a row-major matrix. With short rows, this is several times as fast as a product.
pub fn weighted_sums(a: &Array2<f64>, weights: impl Iterator<Item = f64>) -> Array1<f64> {
    let mut sums = vec![0.0; a.ncols()];
    weights.enumerate().for_each(|(i, weight)| axpy(&mut sums, weight, row(a, i)));
    sums.into()
}

/// Scales to unit length, and returns the length before.
pub fn normalise(values: &mut [f64]) -> f64 {
    let length = dot(values, values).sqrt();
    let factor = 1.0 / length.max(f64::MIN_POSITIVE);
    values.iter_mut().for_each(|v| *v *= factor);
    length
}

pub fn normalise_rows(a: &mut Array2<f64>) {
    for index in 0..a.nrows() {
        normalise(row_mut(a, index));
    }
}

/// The positions of the scores, highest first.
pub fn ranked(scores: impl IntoIterator<Item = f64>) -> Vec<usize> {
    let scores: Vec<f64> = scores.into_iter().collect();
    let mut order: Vec<usize> = (0..scores.len()).collect();
    order.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    order
}

/// The positions of the `count` highest of the positive scores, highest first. Of equal ones, the first.
#[inline]
pub fn highest(scores: &[f64], count: usize) -> Vec<usize> {
    let (mut best, mut least) = (Vec::<usize>::with_capacity(count + 1), 0.0);
    for (position, &score) in scores.iter().enumerate() {
        if score > least {
            best.insert(best.partition_point(|&other| scores[other] >= score), position);
            best.truncate(count);
            least = best.get(count - 1).map_or(0.0, |&last| scores[last]);
        }
    }
    best
}

/// Gives the values mean zero and mean square one. Returns their scale, which for equal values is
/// exactly zero.
pub fn standardize(values: &mut [f64]) -> f64 {
    let first = values[0];
    let shift = values.iter().map(|v| v - first).sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|v| *v = (*v - first) - shift);
    let scale = (dot(values, values) / values.len() as f64).sqrt();
    if scale > 0.0 {
        let factor = 1.0 / scale;
        values.iter_mut().for_each(|v| *v *= factor);
    }
    scale
}
