//! A component as an autoregression: the filter that turns its values into innovations of unit variance.
//!
//! Rows come in runs, between which time has passed unseen. A row with few predecessors in its run gets the
//! best filter of that lower order, so a gap costs no other row.

use std::ops::Range;

use crate::kernel::Isa;
use crate::linalg::dot;

/// Innovations keep at least this share of the variance, so that single precision resolves them.
const MIN_VARIANCE: f64 = 1e-6;
/// The fewest rows for each coefficient.
const MIN_ROWS: usize = 4;
/// Values that are summed side by side.
const LANES: usize = 64;

/// The order of some rows in time.
pub struct Runs {
    /// The runs of rows with no gap between them. They cover all rows.
    ranges: Vec<Range<usize>>,
    /// The rows with fewer than `max_lag` predecessors in their run, and that number.
    early: Vec<(usize, usize)>,
    /// For each lag from zero, the rows that have so many predecessors.
    counts: Vec<usize>,
}

impl Runs {
    /// Of rows at these increasing `times`. Lags that too few of them have are left out.
    pub fn new(times: &[usize], max_lag: usize) -> Self {
        let (mut ranges, mut start) = (Vec::new(), 0);
        for run in times.chunk_by(|a, b| a + 1 == *b) {
            ranges.push(start..start + run.len());
            start += run.len();
        }
        let count = |lag: usize| ranges.iter().map(|run| run.len().saturating_sub(lag)).sum();
        let counts = (0..=max_lag).map(count).enumerate();
        let counts = counts.take_while(|&(lag, count)| count >= MIN_ROWS * lag);
        let counts: Vec<usize> = counts.map(|pair| pair.1).collect();
        let early = ranges.iter().flat_map(|run| run.clone().zip(0..counts.len() - 1)).collect();
        Self { ranges, early, counts }
    }

    pub fn max_lag(&self) -> usize {
        self.counts.len() - 1
    }

    /// For each row, its predecessors up to `max_lag`.
    pub fn depths(&self) -> Vec<usize> {
        let mut depths = vec![self.max_lag(); self.counts[0]];
        self.early.iter().for_each(|&(row, depth)| depths[row] = depth);
        depths
    }

    /// The early ones among these rows, counted from the first.
    pub fn early_in(&self, rows: Range<usize>) -> Vec<(usize, usize)> {
        let from = |row: usize| self.early.partition_point(|early| early.0 < row);
        let early = &self.early[from(rows.start)..from(rows.end)];
        early.iter().map(|&(row, depth)| (row - rows.start, depth)).collect()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Filter {
    /// For each order up to its own, the factors of the rows from the earliest to the present one.
    taps: Vec<Vec<f32>>,
    /// The component's autocorrelations, from lag zero.
    correlations: Vec<f64>,
    /// A series with autocorrelations `r` has the variance `weights · r` once filtered.
    weights: Vec<f64>,
    /// What the past adds to a row's log-likelihood.
    pub gain: f64,
}

impl Default for Filter {
    fn default() -> Self {
        Self { taps: vec![vec![1.0]], correlations: vec![1.0], weights: vec![1.0], gain: 0.0 }
    }
}

impl Filter {
    /// Of values with unit variance, by Burg's method, with the order that the BIC prefers.
    pub fn fit(y: &[f32], runs: &Runs) -> Self {
        let mut reflections = Isa::best().run(
            #[inline(always)]
            || burg(y, runs),
        );
        let (penalty, mut merit, mut best) = ((y.len() as f64).ln(), 0.0, (0.0, 0));
        for (order, reflection) in (1..).zip(&reflections) {
            merit -= runs.counts[order] as f64 * (-reflection * reflection).ln_1p() + penalty;
            best = if merit > best.0 { (merit, order) } else { best };
        }
        reflections.truncate(best.1);
        Self::of_reflections(&reflections, runs)
    }

    /// By Levinson's recursion.
    fn of_reflections(reflections: &[f64], runs: &Runs) -> Self {
        let (order, n) = (reflections.len(), runs.counts[0] as f64);
        let (mut a, mut variance, mut correlations) = (vec![1.0], 1.0, vec![1.0]);
        let (mut taps, mut weights, mut gain) = (Vec::new(), vec![0.0; order + 1], 0.0);
        let predicted = |a: &[f64], r: &[f64]| {
            -a[1..].iter().zip(r.iter().rev()).map(|(a, r)| a * r).sum::<f64>()
        };
        for m in 0..=order {
            let share =
                (runs.counts[m] - if m < order { runs.counts[m + 1] } else { 0 }) as f64 / n;
            taps.push(a.iter().rev().map(|a| (a / f64::sqrt(variance)) as f32).collect());
            for (h, weight) in weights[..=m].iter_mut().enumerate() {
                *weight += share * if h == 0 { 1.0 } else { 2.0 } * dot(&a[h..], &a) / variance;
            }
            gain -= 0.5 * share * f64::ln(variance);
            if let Some(reflection) = reflections.get(m) {
                correlations.push(predicted(&a, &correlations) - reflection * variance);
                a.push(0.0);
                a = a.iter().zip(a.iter().rev()).map(|(a, b)| a + reflection * b).collect();
                variance *= 1.0 - reflection * reflection;
            }
        }
        (order..runs.max_lag()).for_each(|_| correlations.push(predicted(&a, &correlations)));
        Self { taps, correlations, weights, gain }
    }

    pub fn order(&self) -> usize {
        self.taps.len() - 1
    }

    /// The factor on the value so many steps `back`, in the innovation of a row that has `depth` predecessors
    /// in its run.
    pub fn factor(&self, depth: usize, back: usize) -> f32 {
        let order = depth.min(self.order());
        self.taps[order][order - back]
    }

    /// The variance of another component once this filter is applied to it. It is one for its own.
    pub fn variance_of(&self, other: &Self) -> f64 {
        let variance: f64 = self.weights.iter().zip(&other.correlations).map(|(w, r)| w * r).sum();
        variance.max(MIN_VARIANCE)
    }

    /// The same for white noise.
    pub fn variance_of_noise(&self) -> f64 {
        self.weights[0]
    }

    /// How far apart two spectra are: for near ones, the mean square of the log of their ratio.
    pub fn distance(&self, other: &Self) -> f64 {
        self.variance_of(other) * other.variance_of(self) - 1.0
    }

    /// The innovations of all rows.
    pub fn innovations(&self, y: &[f32], runs: &Runs) -> Vec<f32> {
        let (mut padded, mut out) = (vec![0.0; self.order()], vec![0.0; y.len()]);
        padded.extend(y);
        self.forward(&padded, &runs.early, &mut out);
        out
    }

    /// The innovations of a block of rows. `y` has their values, after those of enough rows before them.
    pub fn forward(&self, y: &[f32], early: &[(usize, usize)], out: &mut [f32]) {
        let (order, lead) = (self.order(), y.len() - out.len());
        correlate(&y[lead - order..], &self.taps[order], out);
        for &(row, depth) in early.iter().filter(|early| early.1 < order) {
            let window = &y[lead + row - depth..];
            out[row] = self.taps[depth].iter().zip(window).map(|(a, y)| a * y).sum();
        }
    }

    /// The transpose of `forward`: what these `scores` of the innovations say of each value.
    pub fn backward(&self, scores: &[f32], early: &[(usize, usize)], out: &mut [f32]) {
        let (order, lead) = (self.order(), out.len() - scores.len());
        let early = early.iter().filter(|early| early.1 < order);
        let mut padded = vec![0.0; scores.len() + 2 * order];
        padded[order..][..scores.len()].copy_from_slice(scores);
        early.clone().for_each(|&(row, _)| padded[order + row] = 0.0);
        let taps = &Vec::from_iter(self.taps[order].iter().rev().copied());
        out[..lead - order].fill(0.0);
        correlate(&padded, taps, &mut out[lead - order..]);
        for &(row, depth) in early {
            let window = &mut out[lead + row - depth..];
            window.iter_mut().zip(&self.taps[depth]).for_each(|(out, a)| *out += a * scores[row]);
        }
    }
}

/// `out[t] = Σ taps[h] x[t + h]`
fn correlate(x: &[f32], taps: &[f32], out: &mut [f32]) {
    Isa::best().run(
        #[inline(always)]
        || {
            let (blocks, rest) = out.as_chunks_mut::<LANES>();
            let done = blocks.len() * LANES;
            for (block, out) in blocks.iter_mut().enumerate() {
                let mut sums = [0.0; LANES];
                for (tap, x) in taps.iter().zip(x[block * LANES..].windows(LANES)) {
                    (0..LANES).for_each(|lane| sums[lane] += tap * x[lane]);
                }
                *out = sums;
            }
            rest.fill(0.0);
            for (h, tap) in taps.iter().enumerate() {
                rest.iter_mut().zip(&x[done + h..]).for_each(|(out, x)| *out += tap * x);
            }
        },
    )
}

/// The reflection coefficient of each lag in turn, from the errors of predicting forward and backward (Burg 1968).
#[inline(always)]
fn burg(y: &[f32], runs: &Runs) -> Vec<f64> {
    let n = y.len();
    let [mut forward, mut backward] = [(); 2].map(|()| [y, &[0.0; LANES]].concat());
    let (mut reflections, mut variance) = (Vec::new(), 1.0);
    for lag in 1..=runs.max_lag() {
        // Pairs that would span a gap are zero from here on.
        for run in runs.ranges.iter().filter(|run| run.len() >= lag) {
            (forward[run.start + lag - 1], backward[run.end - lag]) = (0.0, 0.0);
        }
        let (forward, backward) = (&mut forward[lag..], &mut backward[..n - lag + LANES]);
        // The squares of sums and of differences keep their digits where the reflection is nearly one.
        let mut totals = [0.0; 2];
        for (f, b) in forward.chunks(64 * LANES).zip(backward.chunks(64 * LANES)) {
            let (mut plus, mut minus) = ([0f32; LANES], [0f32; LANES]);
            for (f, b) in f.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
                for lane in 0..LANES {
                    plus[lane] += (f[lane] + b[lane]) * (f[lane] + b[lane]);
                    minus[lane] += (f[lane] - b[lane]) * (f[lane] - b[lane]);
                }
            }
            totals[0] += f64::from(plus.iter().sum::<f32>());
            totals[1] += f64::from(minus.iter().sum::<f32>());
        }
        let best = (totals[1] - totals[0]) / (totals[1] + totals[0]).max(f64::MIN_POSITIVE);
        // A reflection that misses the best by `d` leaves `d²` more of the variance.
        let excess = MIN_VARIANCE / variance - (1.0 - best * best);
        if excess > 0.0 {
            reflections.push((1.0 - MIN_VARIANCE / variance).max(0.0).sqrt().copysign(best));
            break;
        }
        reflections.push(best);
        variance *= 1.0 - best * best;
        for (f, b) in forward.iter_mut().zip(backward) {
            (*f, *b) = (*f + best as f32 * *b, *b + best as f32 * *f);
        }
    }
    reflections
}
