//! A dense table of any layout. It is standardised a tile at a time, in cache.

use std::array::from_fn;
use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::storage::{Storage, Terms};
use super::window::ColumnWindow;
use super::{RowSummary, Tally, Value, Window};
use crate::kernel::Isa;
use crate::linalg::add_product;

/// A tile of doubles then takes half of a small second-level cache.
const TILE_ROWS: usize = 32;
const TILE_COLUMNS: usize = 1024;
/// The rows whose sums for the columns are kept apart from those of the next rows.
const SUMMED_ROWS: usize = 4096;

pub struct Dense<'a, T>(pub ArrayView2<'a, T>);

/// `range` in pieces of at most this size.
fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

impl<T: Value> Dense<'_, T> {
    /// Calls `visit` with each of these rows and its cells in these columns.
    #[inline(always)]
    fn for_rows(
        &self,
        rows: Range<usize>,
        columns: Range<usize>,
        mut visit: impl FnMut(usize, &[T]),
    ) {
        for rows in pieces(rows, TILE_ROWS) {
            let (tile, copy);
            let cells = self.0.slice(s![rows.clone(), columns.clone()]);
            if cells.strides()[1] == 1 {
                tile = cells.view();
            } else {
                copy = cells.as_standard_layout();
                tile = copy.view();
            }
            for (i, row) in rows.zip(tile.rows()) {
                visit(i, row.to_slice().expect("a contiguous row"));
            }
        }
    }

    /// These rows and columns of `Z`.
    fn tile<'b>(
        &self,
        window: &Window,
        (rows, columns): (Range<usize>, Range<usize>),
        buffer: &'b mut Vec<f64>,
    ) -> ArrayView2<'b, f64> {
        let (centres, factors) =
            (&window.centres[columns.clone()], &window.factors[columns.clone()]);
        let (width, limit) = (columns.len(), window.limit);
        buffer.resize(rows.len() * width, 0.0);
        Isa::best().run(
            #[inline(always)]
            || {
                self.for_rows(
                    rows.clone(),
                    columns.clone(),
                    #[inline(always)]
                    |i, cells| {
                        let out = &mut buffer[(i - rows.start) * width..][..width];
                        let (cells, centres, factors) =
                            (&cells[..width], &centres[..width], &factors[..width]);
                        for j in 0..width {
                            let column =
                                ColumnWindow { centre: centres[j], factor: factors[j], limit };
                            out[j] = column.at(cells[j].into());
                        }
                    },
                );
            },
        );
        ArrayView2::from_shape((rows.len(), width), buffer).expect("a whole tile")
    }

    /// Folds the cells of each column into `N` numbers that start at zero.
    fn fold<const N: usize, C: Copy, R: Copy>(
        &self,
        rows: Range<usize>,
        (of_column, of_row): (impl Fn(usize) -> C + Sync, impl Fn(usize) -> R + Sync),
        add: impl Fn([f64; N], C, R, f64) -> [f64; N] + Sync,
    ) -> Vec<[f64; N]> {
        let of_strip = |columns: Range<usize>| {
            let (width, mut sums) = (columns.len(), [[0.0; TILE_COLUMNS]; N]);
            let own: [C; TILE_COLUMNS] = from_fn(|j| of_column(columns.start + j.min(width - 1)));
            Isa::best().run(
                #[inline(always)]
                || {
                    self.for_rows(
                        rows.clone(),
                        columns.clone(),
                        #[inline(always)]
                        |i, cells| {
                            let row = of_row(i);
                            for j in 0..cells.len().min(TILE_COLUMNS) {
                                let next =
                                    add(from_fn(|t| sums[t][j]), own[j], row, cells[j].into());
                                (0..N).for_each(|t| sums[t][j] = next[t]);
                            }
                        },
                    );
                },
            );
            (0..width).map(move |j| from_fn(|t| sums[t][j]))
        };
        let strips = Vec::from_iter(pieces(0..self.0.ncols(), TILE_COLUMNS));
        strips.into_par_iter().flat_map_iter(of_strip).collect()
    }
}

impl<T: Value> Storage for Dense<'_, T> {
    fn dim(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn block_rows(&self) -> (usize, usize) {
        (TILE_ROWS, SUMMED_ROWS)
    }

    fn projector<'a>(
        &'a self,
        window: &'a Window,
        v: ArrayView2<'a, f64>,
    ) -> impl Fn(Range<usize>, ArrayViewMut2<'_, f64>) + Sync + 'a {
        move |rows, mut out| {
            let mut buffer = Vec::new();
            for columns in pieces(0..self.0.ncols(), TILE_COLUMNS) {
                let z = self.tile(window, (rows.clone(), columns.clone()), &mut buffer);
                add_product(out.view_mut(), z, v.slice(s![columns, ..]));
            }
        }
    }

    fn back_project(&self, window: &Window, rows: Range<usize>, u: &Array2<f64>) -> Array2<f64> {
        let mut out = Array2::zeros((self.0.ncols(), u.ncols()));
        let strips = pieces(0..self.0.ncols(), TILE_COLUMNS);
        let strips = Vec::from_iter(strips.zip(out.axis_chunks_iter_mut(Axis(0), TILE_COLUMNS)));
        strips.into_par_iter().for_each_init(Vec::new, |buffer, (columns, mut out)| {
            for (some, u) in
                pieces(rows.clone(), TILE_ROWS).zip(u.axis_chunks_iter(Axis(0), TILE_ROWS))
            {
                add_product(
                    out.view_mut(),
                    self.tile(window, (some, columns.clone()), buffer).t(),
                    u,
                );
            }
        });
        out
    }

    fn column_sums<const N: usize, U: Terms<N>>(
        &self,
        terms: &U,
        rows: Range<usize>,
    ) -> Vec<U::Sums> {
        let sums = self.fold(
            rows,
            (|j| terms.column(j), |i| terms.weights(i)),
            #[inline(always)]
            |sums: [f64; N], column, weights: [f64; N], x| {
                let own = U::of_cell(column, x);
                from_fn(|t| sums[t] + weights[t] * own[t])
            },
        );
        sums.into_iter().map(Into::into).collect()
    }

    fn rows(&self, window: &Window, gains: &[f64], rows: Range<usize>) -> RowSummary {
        let (p, mut summary) = (self.0.ncols(), RowSummary::default());
        let mut z = vec![0.0; p];
        Isa::best().run(
            #[inline(always)]
            || {
                self.for_rows(
                    rows.clone(),
                    0..p,
                    #[inline(always)]
                    |_, cells| {
                        let (centres, factors) = (&window.centres[..p], &window.factors[..p]);
                        let (cells, gains, z, mut n_held) =
                            (&cells[..p], &gains[..p], &mut z[..p], 0);
                        for j in 0..p {
                            let column = ColumnWindow {
                                centre: centres[j],
                                factor: factors[j],
                                limit: window.limit,
                            };
                            z[j] = gains[j] * column.at(cells[j].into());
                            n_held += usize::from(column.holds(cells[j].into()));
                        }
                        summary.squares.push(crate::linalg::dot(z, z));
                        let altered = (0..p).filter(|&j| !window.column(j).holds(cells[j].into()));
                        for j in altered.take(p - n_held) {
                            summary
                                .irregular
                                .push(j, window.column(j).standardize(cells[j].into()));
                        }
                        summary.irregular.end_row();
                    },
                );
            },
        );
        summary
    }

    fn tally(&self, rows: Range<usize>) -> Vec<Tally> {
        let named = |[count, sum, candidate, lead]: [f64; 4]| Tally { count, sum, candidate, lead };
        let tallies = self.fold(
            rows,
            (|_| (), |_| ()),
            #[inline(always)]
            |before, (), (), x| {
                let Tally { count, sum, candidate, lead } = named(before).with(x);
                [count, sum, candidate, lead]
            },
        );
        tallies.into_iter().map(named).collect()
    }
}
