//! The weighted mean of `v v'` over differences `v` of rows: one pass of an M-estimator.

use std::ops::Range;

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use super::{Sample, Weight};
use crate::kernel::{Isa, PairRows, Panels, ROW_PADDING, Reciprocal};
use crate::linalg::{axpy, dot, gram, mul_into, row, row_mut, whiten_into};
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

/// First rows per task: a multiple of every kernel's block height.
const STRIP_ROWS: usize = 96;
/// First rows per part when each row has few partners, so that a part stays in cache.
const BAND_ROWS: usize = 8 * STRIP_ROWS;
/// Roughly the flops in a strip, above which it is cut shorter to keep cancellation quick.
const MAX_STRIP_FLOPS: usize = 1 << 32;
/// Direct differences are whitened this many at a time.
const DIRECT_BATCH: usize = 128;

/// How many partners each row gets.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Partners {
    /// All pairs for small samples, a few partners for large ones.
    Auto,
    All,
    Count(usize),
}

impl Partners {
    const AUTO_MAX_ROWS: usize = 5000;
    const AUTO_COUNT: usize = 24;

    /// The count for `n` rows, or `None` where that comes to all pairs.
    pub fn resolve(self, n: usize) -> Option<usize> {
        match self {
            Self::Auto if n > Self::AUTO_MAX_ROWS => Some(Self::AUTO_COUNT),
            Self::Count(count) if count < n / 2 => Some(count),
            _ => None,
        }
    }
}

/// Returns [`Pairs::sum_part`] of each part, given the centre, the whitener and the weight.
pub type Delegate<'a> = &'a (
        dyn Fn(&[Range<usize>], &[f64], &Array2<f64>, Reciprocal) -> Result<Vec<Array2<f64>>> + Sync
    );

/// A set of pairs of rows.
pub struct Pairs<'a> {
    sample: Sample<'a>,
    /// The rows in a random order, each paired cyclically with so many of the next.
    band: Option<(&'a [usize], usize)>,
    centre: &'a [f64],
    /// The number of pairs, repeats included.
    mass: f64,
    isa: Isa,
    delegate: Option<Delegate<'a>>,
}

impl<'a> Pairs<'a> {
    /// `centre` should lie among the bulk of the rows. It affects speed and rounding only.
    pub fn all(sample: Sample<'a>, centre: &'a [f64]) -> Self {
        let mass = 0.5 * sample.size() * (sample.size() - 1.0);
        Self { sample, band: None, centre, mass, isa: Isa::best(), delegate: None }
    }

    /// Incomplete symmetrization (Dümbgen and Nordhausen 2024) of the rows in `order`.
    pub fn band(
        sample: Sample<'a>,
        centre: &'a [f64],
        order: &'a [usize],
        partners: usize,
    ) -> Self {
        let n = order.len();
        let count = |position: usize| sample.count(order[position % n]);
        let mut mass = (n * partners) as f64;
        if sample.has_counts() {
            let mut window: f64 = (0..partners).map(count).sum();
            mass = 0.0;
            for position in 0..n {
                window += count(position + partners) - count(position);
                mass += count(position) * window;
            }
        }
        Self {
            sample,
            band: Some((order, partners)),
            centre,
            mass,
            isa: Isa::best(),
            delegate: None,
        }
    }

    pub fn with_isa(self, isa: Isa) -> Self {
        Self { isa, ..self }
    }

    /// Has the parts of a sum over all pairs computed by `delegate`, if there are several.
    pub fn with_delegate(self, delegate: Option<Delegate<'a>>) -> Self {
        Self { delegate, ..self }
    }

    /// The mean of `u(|v|²) v v'` over the whitened differences `v`.
    pub fn mean(
        &self,
        whitener: &Array2<f64>,
        weight: Weight,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let of_part = |part| self.sum_part(part, whitener, weight.reciprocal, control);
        let zero = || Array2::zeros(whitener.dim());
        let sum = if let Some((order, partners)) = self.band {
            reduce_blocks(0..order.len(), BAND_ROWS.max(4 * partners), &of_part, &|a, b| a + b)?
        } else {
            let parts = equal_parts(self.sample.n_rows(), whitener.nrows());
            match self.delegate.filter(|_| parts.len() > 1) {
                Some(delegate) => {
                    let sums = delegate(&parts, self.centre, whitener, weight.reciprocal)?;
                    control.add_pairs(self.mass as u64);
                    sums.into_iter().fold(zero(), |sum, part| sum + part)
                }
                None => parts.into_iter().try_fold(zero(), |sum, part| Ok(sum + of_part(part)?))?,
            }
        };
        // Zero differences have no direction. The trace counts the others, which skips them.
        let mass = if weight.is_scale_free() { sum.diag().sum() } else { self.mass };
        Ok(sum * (weight.gain / mass.max(f64::MIN_POSITIVE)))
    }

    /// The sum over pairs whose first row is at a position in `part`.
    pub fn sum_part(
        &self,
        part: Range<usize>,
        whitener: &Array2<f64>,
        weight: Reciprocal,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let (indices, reach): (Vec<usize>, usize) = match self.band {
            Some((order, partners)) => {
                let positions = part.start..part.end + partners;
                (positions.map(|i| order[i % order.len()]).collect(), partners)
            }
            None => ((part.start..self.sample.n_rows()).collect(), self.sample.n_rows()),
        };
        let (n, p) = (indices.len(), whitener.nrows());
        let (z, norms) = self.whiten(&indices, whitener, control)?;
        let counts = self.sample.has_counts().then(|| {
            let mut counts: Vec<f64> = indices.iter().map(|&i| self.sample.count(i)).collect();
            counts.resize(norms.len(), 0.0);
            counts
        });
        let (counts, panels) = (counts.as_deref(), Panels::new(&z));
        let rows = PairRows { z: &panels, shape: (n, p), norms: &norms, counts, reach, weight };

        let of_strip = |strip: Range<usize>| {
            control.check()?;
            let mut direct = DirectSum::new(self.sample, whitener, weight, control);
            let mut on_skipped = |i: usize, j: usize| direct.add(indices[i], indices[j]);
            let sums = rows.sum_strip(self.isa, strip.clone(), &mut on_skipped);
            control.add_pairs(strip.clone().map(|i| reach.min(n - 1 - i) as u64).sum());
            Ok(Strips {
                first: strip.start,
                totals: sums.totals,
                products: vec![sums.products],
                direct: direct.finish(),
            })
        };
        let long = 4 * STRIP_ROWS * reach * p > MAX_STRIP_FLOPS;
        let strip_rows = if long { STRIP_ROWS / 4 } else { STRIP_ROWS };
        let strips = reduce_blocks(0..part.len(), strip_rows, &of_strip, &Strips::merge)?;
        let sum = strips.outer_products(&z, strip_rows, control)?;
        let sum = Array2::from_shape_fn((p, p), |(i, j)| sum[(i, j)] + sum[(j, i)]);
        Ok(add_optional(Some(sum), strips.direct).expect("one is present"))
    }

    /// Whitened rows, and their squared norms padded for the kernel.
    fn whiten(
        &self,
        indices: &[usize],
        whitener: &Array2<f64>,
        control: &Control,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let mut z = Array2::zeros((indices.len(), whitener.nrows()));
        let mut norms = vec![0.0; indices.len().next_multiple_of(ROW_PADDING)];
        let block_rows = 2 * STRIP_ROWS;
        let blocks = z.axis_chunks_iter_mut(Axis(0), block_rows).zip(norms.chunks_mut(block_rows));
        let blocks: Vec<_> = blocks.zip(indices.chunks(block_rows)).collect();
        blocks.into_par_iter().try_for_each(|((mut z, norms), indices)| {
            self.sample.prefetch(indices);
            let centred = self.sample.centred(indices.iter().copied(), self.centre);
            whiten_into(z.view_mut(), centred.view(), whitener);
            let values = z.as_slice().expect("row-major rows").chunks_exact(z.ncols());
            norms.iter_mut().zip(values).for_each(|(norm, z)| *norm = dot(z, z));
            control.check()
        })?;
        Ok((z, norms))
    }
}

/// Ranges of first rows with equally many pairs. Each part whitens all later rows, so there are
/// few enough for that to cost little.
fn equal_parts(n: usize, p: usize) -> Vec<Range<usize>> {
    let count = ((n * n / 2) >> 25).min(n / (100 * p)).clamp(1, 256);
    let start = |part: usize| n - (n as f64 * (1.0 - part as f64 / count as f64).sqrt()) as usize;
    (0..count).map(|part| start(part)..start(part + 1)).collect()
}

/// The kernel's sums for consecutive strips.
struct Strips {
    first: usize,
    totals: Vec<f64>,
    products: Vec<Array2<f64>>,
    direct: Option<Array2<f64>>,
}

impl Strips {
    fn merge(mut self, later: Self) -> Self {
        let offset = later.first - self.first;
        self.totals.resize(offset + later.totals.len(), 0.0);
        axpy(&mut self.totals[offset..], 1.0, &later.totals);
        self.products.extend(later.products);
        Self { direct: add_optional(self.direct, later.direct), ..self }
    }

    /// `Σᵢ zᵢ (totalᵢ zᵢ / 2 - productᵢ)'`. With its transpose, that is the sum over pairs.
    fn outer_products(
        &self,
        z: &Array2<f64>,
        strip_rows: usize,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let width = z.ncols();
        let of_block = |rows: Range<usize>| {
            let z = z.slice(s![rows.clone(), ..]);
            let mut pulled = z.to_owned();
            for (local, i) in rows.enumerate() {
                let out = row_mut(&mut pulled, local);
                out.iter_mut().for_each(|v| *v *= 0.5 * self.totals[i]);
                let strip = self.products.get(i / strip_rows);
                if let Some(strip) = strip.filter(|strip| i % strip_rows < strip.nrows()) {
                    axpy(out, -1.0, row(strip, i % strip_rows));
                }
            }
            let mut sum = Array2::zeros((width, width));
            mul_into(sum.view_mut(), z.t(), pulled.view());
            control.check().map(|()| sum)
        };
        reduce_blocks(0..self.totals.len(), 2 * STRIP_ROWS.max(width / 2), &of_block, &|a, b| a + b)
    }
}

fn add_optional(a: Option<Array2<f64>>, b: Option<Array2<f64>>) -> Option<Array2<f64>> {
    a.into_iter().chain(b).reduce(|a, b| a + b)
}

/// Sums the pairs that the kernel skips. Their raw rows are subtracted before whitening, which
/// is exact for two nearby rows however far out they lie.
struct DirectSum<'a> {
    sample: Sample<'a>,
    whitener: &'a Array2<f64>,
    weight: Reciprocal,
    control: &'a Control,
    differences: Vec<f64>,
    counts: Vec<f64>,
    sum: Option<Array2<f64>>,
}

impl<'a> DirectSum<'a> {
    fn new(
        sample: Sample<'a>,
        whitener: &'a Array2<f64>,
        weight: Reciprocal,
        control: &'a Control,
    ) -> Self {
        Self {
            sample,
            whitener,
            weight,
            control,
            differences: Vec::new(),
            counts: Vec::new(),
            sum: None,
        }
    }

    fn add(&mut self, i: usize, j: usize) {
        let (first, second) = (self.sample.row(i), self.sample.row(j));
        if first == second || self.control.check().is_err() {
            return;
        }
        self.differences.extend(first.iter().zip(second).map(|(a, b)| a - b));
        self.counts.push(self.sample.count(i) * self.sample.count(j));
        if self.counts.len() == DIRECT_BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let shape = (self.counts.len(), self.whitener.nrows());
        let differences =
            ndarray::ArrayView2::from_shape(shape, &self.differences).expect("whole rows");
        let mut v = Array2::zeros(shape);
        whiten_into(v.view_mut(), differences, self.whitener);
        for (index, count) in self.counts.drain(..).enumerate() {
            let v = row_mut(&mut v, index);
            let root = count.sqrt() * self.weight.at(dot(v, v).max(f64::MIN_POSITIVE)).sqrt();
            v.iter_mut().for_each(|value| *value *= root);
        }
        self.differences.clear();
        self.sum = add_optional(self.sum.take(), Some(gram(v.view())));
    }

    fn finish(mut self) -> Option<Array2<f64>> {
        if !self.counts.is_empty() {
            self.flush();
        }
        self.sum
    }
}
