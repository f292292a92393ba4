//! The Gram matrix, swept on each variable that enters or leaves (Goodnight 1979).
//!
//! A sweep changes the whole matrix by one outer product. So only the pivots' rows are kept, and each
//! follows from those before it. A row depends on the variables that are active, but not on their order or on
//! the right-hand side. In Algorithm 1 the next one is near the last, so its path reuses most rows.

use std::sync::Arc;

use ndarray::ArrayView2;
use pulp::Simd;
use xxhash_rust::xxh3::xxh3_64;

use super::padded::{BLOCK, Padded};

/// A sweep takes a column `c` to `c - row c[variable] / pivot`, but for `c[variable]`, which it divides
/// by the pivot's size. The pivot is the variance that is left in an entering variable, and is negative
/// for one that leaves.
#[derive(Clone, Copy)]
pub struct Sweep {
    pub variable: usize,
    pub inverse_pivot: f64,
    /// Of the active set before it.
    digest: u64,
}

/// Once it has grown to its largest size, this allocates nothing.
#[derive(Clone)]
pub struct Tape {
    gram: Arc<Padded>,
    /// Each variable's own number.
    numbers: Padded,
    sweeps: Vec<Sweep>,
    /// The row of each sweep's variable, just before that sweep.
    rows: Padded,
    /// What each sweep since the variable's last takes from the row that is being found.
    shares: Vec<f64>,
    /// So many of the sweeps are on the current path.
    position: usize,
    /// Of the active set that those leave.
    digest: u64,
}

impl Tape {
    pub fn new(gram: ArrayView2<'_, f64>) -> Self {
        let p = gram.nrows();
        let stride = p.next_multiple_of(BLOCK);
        let mut rows = Padded::new([], p * stride, 0.0);
        gram.indexed_iter().for_each(|((i, j), &value)| rows[i * stride + j] = value);
        Self {
            gram: Arc::new(rows),
            numbers: Padded::new((0..p).map(|j| j as f64), p, -1.0),
            sweeps: Vec::new(),
            rows: Padded::default(),
            shares: Vec::new(),
            position: 0,
            digest: 0,
        }
    }

    pub fn rewind(&mut self) {
        (self.position, self.digest) = (0, 0);
    }

    pub fn clear(&mut self) {
        self.sweeps.clear();
    }

    /// The pivot of a sweep on `j`, were that next.
    #[inline(always)]
    pub fn pivot(&mut self, j: usize) -> f64 {
        let (stride, rows) = (self.numbers.len(), &self.rows);
        if self.is_next(j) {
            return rows[self.position * stride + j];
        }
        let done = &self.sweeps[..self.position];
        let last = done.iter().rposition(|sweep| sweep.variable == j);
        let mut pivot = match last {
            Some(last) => -done[last].inverse_pivot,
            None => self.gram[j * stride + j],
        };
        let first = last.map_or(0, |last| last + 1);
        let column = rows[first * stride..].chunks_exact(stride).map(|row| row[j]);
        self.shares.clear();
        self.shares.extend(done[first..].iter().zip(column).map(|(sweep, entry)| {
            let share = entry * sweep.inverse_pivot;
            pivot -= share * entry;
            share
        }));
        pivot
    }

    /// The next sweep and its row, straight after `pivot(j)` gave `pivot`.
    #[inline(always)]
    pub fn sweep<S: Simd>(&mut self, simd: S, j: usize, pivot: f64) -> (Sweep, &[S::f64s]) {
        let (stride, index) = (self.numbers.len(), self.position);
        let length = self.numbers.vectors::<S>().len();
        if !self.is_next(j) {
            self.rows.grow_to((index + 1) * stride);
            // Several vectors at a time keep independent sums in flight.
            for first in (0..length / 4 * 4).step_by(4) {
                self.find_row::<S, 4>(simd, j, first);
            }
            for first in length / 4 * 4..length {
                self.find_row::<S, 1>(simd, j, first);
            }
            self.rows[index * stride + j] = pivot;
            let sweep = Sweep { variable: j, inverse_pivot: 1.0 / pivot, digest: self.digest };
            self.sweeps.resize(self.sweeps.len().max(index + 1), sweep);
            self.sweeps[index] = sweep;
        }
        self.position += 1;
        self.digest ^= xxh3_64(&j.to_le_bytes());
        (self.sweeps[index], &self.rows.vectors::<S>()[index * length..][..length])
    }

    #[inline(always)]
    fn is_next(&self, j: usize) -> bool {
        self.sweeps
            .get(self.position)
            .is_some_and(|sweep| (sweep.variable, sweep.digest) == (j, self.digest))
    }

    /// Writes `N` vectors of the row of `j`, from the `first`.
    #[inline(always)]
    fn find_row<S: Simd, const N: usize>(&mut self, simd: S, j: usize, first: usize) {
        let (numbers, since) = (self.numbers.vectors::<S>(), self.position - self.shares.len());
        let (length, lanes) = (numbers.len(), size_of::<S::f64s>() / size_of::<f64>());
        let (done, new) = self.rows.vectors_mut::<S>().split_at_mut(self.position * length);
        let (start, factor) = match since.checked_sub(1) {
            Some(last) => (&done[last * length..], self.sweeps[last].inverse_pivot.abs()),
            None => (&self.gram.vectors::<S>()[j * length..], 1.0),
        };
        let mut sums: [S::f64s; N] = *start[first..].first_chunk().expect("N vectors");
        for sum in &mut sums {
            *sum = simd.mul_f64s(*sum, simd.splat_f64s(factor));
        }
        let later = self.sweeps[since..].iter().zip(done[since * length..].chunks_exact(length));
        for ((sweep, row), &share) in later.zip(&self.shares) {
            for (sum, &entry) in sums.iter_mut().zip(&row[first..first + N]) {
                *sum = simd.negate_mul_add_e_f64s(simd.splat_f64s(share), entry, *sum);
            }
            if sweep.variable.wrapping_sub(first * lanes) < N * lanes {
                let own = simd.splat_f64s(if sweep.inverse_pivot > 0.0 { share } else { -share });
                let variable = simd.splat_f64s(sweep.variable as f64);
                for (sum, &numbers) in sums.iter_mut().zip(&numbers[first..first + N]) {
                    *sum = simd.select_f64s(simd.equal_f64s(numbers, variable), own, *sum);
                }
            }
        }
        new[first..first + N].copy_from_slice(&sums);
    }
}
