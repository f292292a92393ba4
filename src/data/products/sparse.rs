//! A table in compressed sparse rows.
//!
//! A window maps the zeros of column `j` to one value `o[j]`. So `Z = D + 1 o'`, where `D` has entries only where
//! the table has, and every pass takes time in proportion to those.

use std::array::from_fn;
use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, aview1, s};

use super::storage::{Storage, Terms};
use super::summaries::Merge;
use super::window::ColumnWindow;
use super::{RowSummary, Tally, Value, Window};
use crate::kernel::Isa;
use crate::linalg::{axpy, row, row_mut, weighted_sums};

/// The columns of a product that are summed at once, in registers.
const PANEL: usize = 32;
/// The entries that a block has for each column, if the table has enough. Fewer would not pay for the block's sums.
const BLOCK_DEPTH: usize = 32;
const MAX_BLOCKS: usize = 256;

/// The type of a stored position.
pub trait Index: Copy + Into<i64> + Sync {
    #[inline(always)]
    fn get(self) -> usize {
        self.into() as usize
    }
}
impl Index for i32 {}
impl Index for i64 {}

/// SciPy's arrays. The entries of a row may be in any order.
pub struct Sparse<'a, T, I> {
    pub n_columns: usize,
    pub starts: &'a [I],
    pub columns: &'a [I],
    pub values: &'a [T],
}

/// A column's window and its `o`, side by side so that an entry costs one look-up.
#[derive(Clone, Copy)]
struct Shifted {
    window: ColumnWindow,
    zero: f64,
}

fn shifted(window: &Window) -> Vec<Shifted> {
    let columns = (0..window.centres.len()).map(|j| window.column(j));
    columns.map(|window| Shifted { window, zero: window.at(0.0) }).collect()
}

/// Calls the function with the least width of whole vectors that holds so many columns.
macro_rules! with_width {
    ($width:expr, $own:ident.$function:ident($($argument:expr),*)) => {
        match $width.div_ceil(4) {
            0 | 1 => $own.$function::<4>($($argument),*),
            2 => $own.$function::<8>($($argument),*),
            3 => $own.$function::<12>($($argument),*),
            4 => $own.$function::<16>($($argument),*),
            5 => $own.$function::<20>($($argument),*),
            6 => $own.$function::<24>($($argument),*),
            7 => $own.$function::<28>($($argument),*),
            _ => $own.$function::<PANEL>($($argument),*),
        }
    };
}

/// The columns of a product, in panels of about equal width.
fn panels(width: usize) -> impl Iterator<Item = Range<usize>> {
    let size = width.div_ceil(width.div_ceil(PANEL).max(1)).next_multiple_of(4).max(4);
    (0..width).step_by(size).map(move |start| start..width.min(start + size))
}

/// A copy whose rows are whole vectors.
fn padded(a: ArrayView2<'_, f64>) -> Array2<f64> {
    let mut copy = Array2::zeros((a.nrows(), a.ncols().next_multiple_of(4)));
    copy.slice_mut(s![.., ..a.ncols()]).assign(&a);
    copy
}

impl<T: Value, I: Index> Sparse<'_, T, I> {
    /// Whether every position is in range, and no cell has two entries.
    pub fn is_canonical(&self) -> bool {
        let (mut last_rows, n_entries) = (vec![usize::MAX; self.n_columns], self.values.len());
        self.starts.windows(2).enumerate().all(|(i, ends)| {
            let columns = self
                .columns
                .get(ends[0].get()..ends[1].get())
                .filter(|_| ends[1].get() <= n_entries);
            let is_new = |j: &I| {
                last_rows.get_mut(j.get()).is_some_and(|last| std::mem::replace(last, i) != i)
            };
            columns.is_some_and(|columns| columns.iter().all(is_new))
        })
    }

    #[inline(always)]
    fn entries(&self, i: usize) -> impl Iterator<Item = (usize, f64)> {
        let own = self.starts[i].get()..self.starts[i + 1].get();
        self.columns[own.clone()].iter().zip(&self.values[own]).map(|(j, &x)| (j.get(), x.into()))
    }

    /// Adds these rows of `D v` to `out`.
    fn gather<const W: usize>(
        &self,
        (shifted, rows): (&[Shifted], Range<usize>),
        v: &Array2<f64>,
        mut out: ArrayViewMut2<'_, f64>,
    ) {
        let v = v.as_slice().expect("a row-major matrix").as_chunks::<W>().0;
        Isa::best().run(
            #[inline(always)]
            || {
                for (i, out) in rows.clone().zip(out.rows_mut()) {
                    let mut sums = [0.0; W];
                    for (j, x) in self.entries(i) {
                        let (d, v) = (shifted[j].window.at(x) - shifted[j].zero, &v[j]);
                        for l in 0..W {
                            sums[l] += d * v[l];
                        }
                    }
                    out.into_iter().zip(sums).for_each(|(out, sum)| *out += sum);
                }
            },
        );
    }

    /// `D' u` over these rows, which are those of `u`.
    fn scatter<const W: usize>(
        &self,
        (shifted, rows): (&[Shifted], Range<usize>),
        u: &Array2<f64>,
    ) -> Array2<f64> {
        let mut out = Array2::zeros((self.n_columns, W));
        let sums = out.as_slice_mut().expect("a row-major matrix").as_chunks_mut::<W>().0;
        Isa::best().run(
            #[inline(always)]
            || {
                for i in rows.clone() {
                    let u: [f64; W] = row(u, i - rows.start).try_into().expect("a padded row");
                    for (j, x) in self.entries(i) {
                        let (d, sums) = (shifted[j].window.at(x) - shifted[j].zero, &mut sums[j]);
                        for l in 0..W {
                            sums[l] += d * u[l];
                        }
                    }
                }
            },
        );
        out
    }
}

impl<T: Value, I: Index> Storage for Sparse<'_, T, I> {
    fn dim(&self) -> (usize, usize) {
        (self.starts.len() - 1, self.n_columns)
    }

    fn block_rows(&self) -> (usize, usize) {
        let count = (self.values.len() / (BLOCK_DEPTH * self.n_columns)).clamp(2, MAX_BLOCKS);
        let size = self.dim().0.div_ceil(count.next_power_of_two()).max(1);
        (size.min(1024), size)
    }

    fn projector<'a>(
        &'a self,
        window: &'a Window,
        v: ArrayView2<'a, f64>,
    ) -> impl Fn(Range<usize>, ArrayViewMut2<'_, f64>) + Sync + 'a {
        let (shifted, mut of_zeros) = (shifted(window), vec![0.0; v.ncols()]);
        for (column, v) in shifted.iter().zip(v.rows()) {
            axpy(&mut of_zeros, column.zero, v.to_slice().expect("a row-major matrix"));
        }
        let panels = Vec::from_iter(
            panels(v.ncols()).map(|own| (padded(v.slice(s![.., own.clone()])), own)),
        );
        move |rows, mut out| {
            out.assign(&aview1(&of_zeros));
            for (v, own) in &panels {
                let out = out.slice_mut(s![.., own.clone()]);
                with_width!(own.len(), self.gather((&shifted, rows.clone()), v, out));
            }
        }
    }

    fn back_project(&self, window: &Window, rows: Range<usize>, u: &Array2<f64>) -> Array2<f64> {
        let (shifted, totals): (_, Array1<f64>) =
            (shifted(window), weighted_sums(u, std::iter::repeat_n(1.0, u.nrows())));
        let mut out = Array2::zeros((self.n_columns, u.ncols()));
        for own in panels(u.ncols()) {
            let u = padded(u.slice(s![.., own.clone()]));
            let sums = with_width!(own.len(), self.scatter((&shifted, rows.clone()), &u));
            let totals = &totals.as_slice().expect("a vector")[own.clone()];
            for (j, column) in shifted.iter().enumerate() {
                let out = &mut row_mut(&mut out, j)[own.clone()];
                out.copy_from_slice(&row(&sums, j)[..own.len()]);
                axpy(out, column.zero, totals);
            }
        }
        out
    }

    fn column_sums<const N: usize, U: Terms<N>>(
        &self,
        terms: &U,
        rows: Range<usize>,
    ) -> Vec<U::Sums> {
        // The sums of the entries' terms and of their weights. What is left of the weights is the zeros'.
        let mut sums =
            Vec::from_iter((0..self.n_columns).map(|j| (terms.column(j), [0.0; N], [0.0; N])));
        let mut totals = [0.0; N];
        Isa::best().run(
            #[inline(always)]
            || {
                for i in rows.clone() {
                    let weights = terms.weights(i);
                    totals = from_fn(|t| totals[t] + weights[t]);
                    for (j, x) in self.entries(i) {
                        let (column, sums, stored) = &mut sums[j];
                        let own = U::of_cell(*column, x);
                        *sums = from_fn(|t| sums[t] + weights[t] * own[t]);
                        *stored = from_fn(|t| stored[t] + weights[t]);
                    }
                }
            },
        );
        let with_zeros = |(column, sums, stored): (U::Column, [f64; N], [f64; N])| {
            let zero = U::of_cell(column, 0.0);
            from_fn(|t| {
                if stored[t] < totals[t] {
                    sums[t] + (totals[t] - stored[t]) * zero[t]
                } else {
                    sums[t]
                }
            })
            .into()
        };
        sums.into_iter().map(with_zeros).collect()
    }

    fn rows(&self, window: &Window, gains: &[f64], rows: Range<usize>) -> RowSummary {
        let (shifted, mut summary) = (shifted(window), RowSummary::default());
        let of_zeros: f64 =
            shifted.iter().zip(gains).map(|(own, gain)| (gain * own.zero).powi(2)).sum();
        // A zero is beyond the window only in a column that is nearly full, so these are cheap to go through.
        let full = Vec::from_iter((0..self.n_columns).filter(|&j| !window.column(j).holds(0.0)));
        let mut last_rows = vec![usize::MAX; if full.is_empty() { 0 } else { self.n_columns }];
        for i in rows {
            let mut square = of_zeros;
            for (j, x) in self.entries(i) {
                let Shifted { window, zero } = shifted[j];
                square += gains[j].powi(2) * (window.at(x).powi(2) - zero * zero);
                if !window.holds(x) {
                    summary.irregular.push(j, window.standardize(x));
                }
                if let Some(last) = last_rows.get_mut(j) {
                    *last = i;
                }
            }
            for &j in full.iter().filter(|&&j| last_rows[j] != i) {
                summary.irregular.push(j, window.column(j).standardize(0.0));
            }
            summary.squares.push(square.max(0.0));
            summary.irregular.end_row();
        }
        summary
    }

    fn tally(&self, rows: Range<usize>) -> Vec<Tally> {
        let mut tallies = vec![(Tally::default(), rows.len()); self.n_columns];
        for (j, x) in rows.flat_map(|i| self.entries(i)) {
            tallies[j] = (tallies[j].0.with(x), tallies[j].1 - 1);
        }
        tallies
            .into_iter()
            .map(|(own, n_zeros)| own.merged(Tally::of(0.0, n_zeros as f64)))
            .collect()
    }
}
