//! The autocorrelations of a series at all lags, by the FFT.

use std::cell::RefCell;
use std::ops::Range;

use ndarray::{Array1, Array2};
use rayon::prelude::*;
use realfft::RealFftPlanner;

use crate::linalg::{gram, row};
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

/// Up to this length, a sum over pairs is quicker than the FFT.
const SHORT: usize = 24;
/// Each thread keeps its plans up to this length.
const KEPT: usize = 1 << 20;

/// Rows in one or more sequences, such as each subject's visits. Only rows of one sequence make a pair.
#[derive(Clone)]
pub struct Sequences {
    /// Where each row is once the sequences are joined, with their gaps.
    slots: Vec<usize>,
    spans: Vec<Range<usize>>,
    /// The pairs of rows at each lag, from zero.
    counts: Vec<f32>,
}

/// `ρ(h)`, from lag zero.
#[derive(Clone)]
pub struct Autocorrelation(pub Vec<f32>);

impl Sequences {
    /// From the increasing times of each one's rows.
    pub fn new<T: IntoIterator<Item = usize>>(times: impl IntoIterator<Item = T>) -> Self {
        let (mut slots, mut spans, mut end) = (Vec::new(), Vec::new(), 0);
        for own in times {
            let (start, mut first) = (end, None);
            slots.extend(own.into_iter().map(|time| start + time - *first.get_or_insert(time)));
            end = slots.last().map_or(0, |last| last + 1);
            spans.push(start..end);
        }
        Self::of_slots(slots, spans)
    }

    pub fn consecutive(n_rows: usize) -> Self {
        Self::new(std::iter::once(0..n_rows))
    }

    /// Of just these increasing rows, of which there is at least one.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self::of_slots(rows.iter().map(|&i| self.slots[i]).collect(), self.spans.clone())
    }

    fn of_slots(slots: Vec<usize>, spans: Vec<Range<usize>>) -> Self {
        let (n, mut own) = (slots.len(), Self { slots, spans, counts: Vec::new() });
        own.counts = match own.spans.len() == 1 && own.spans[0].len() == n {
            true => (0..n).map(|lag| (n - lag) as f32).collect(),
            false => own.products(&vec![1.0; n]).iter().map(|sum| sum.round()).collect(),
        };
        own
    }

    pub fn n_rows(&self) -> usize {
        self.slots.len()
    }

    pub fn counts(&self) -> &[f32] {
        &self.counts
    }

    /// `Σ y(t) y(t + h)` for each lag `h`.
    pub fn products(&self, y: &[f32]) -> Vec<f32> {
        let mut padded = vec![0.0; self.spans.last().map_or(0, |last| last.end)];
        self.slots.iter().zip(y).for_each(|(&slot, &y)| padded[slot] = y);
        let mut sums = vec![0.0; self.spans.iter().map(Range::len).max().unwrap_or(0)];
        for y in self.spans.iter().map(|span| &padded[span.clone()]) {
            if y.len() <= SHORT {
                let at = |lag: usize| y.iter().zip(&y[lag..]).map(|(a, b)| a * b).sum::<f32>();
                sums.iter_mut().zip(0..y.len()).for_each(|(sum, lag)| *sum += at(lag));
            } else {
                let own = circular_products(y, 2 * y.len());
                sums.iter_mut().zip(&own[..y.len()]).for_each(|(sum, own)| *sum += own);
            }
        }
        sums
    }

    /// The same, added up over the rows of `series`.
    pub fn pooled_products(&self, series: &Array2<f32>, control: &Control) -> Result<Vec<f32>> {
        let add = |a: Vec<f32>, b: Vec<f32>| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a + b));
        let of_block = |block: Range<usize>| {
            control.check()?;
            Ok(block.map(|j| self.products(row(series, j))).reduce(add).expect("a series"))
        };
        reduce_blocks(0..series.nrows(), 8, &of_block, &add)
    }

    pub fn autocorrelation(&self, y: &[f32]) -> Autocorrelation {
        let mean = (y.iter().map(|&y| f64::from(y)).sum::<f64>() / y.len() as f64) as f32;
        self.normalised(self.products(&Vec::from_iter(y.iter().map(|y| y - mean))))
    }

    /// Of centred series with these `products`.
    pub fn normalised(&self, mut products: Vec<f32>) -> Autocorrelation {
        let variance = (products[0] / self.counts[0]).max(f32::MIN_POSITIVE);
        for (sum, &count) in products.iter_mut().zip(&self.counts) {
            *sum = if count > 0.0 { (*sum / count / variance).clamp(-1.0, 1.0) } else { 0.0 };
        }
        Autocorrelation(products)
    }

    /// The factor on the variance of a mean whose terms have this `correlation` at each lag.
    pub fn inflation(&self, correlation: impl Fn(usize) -> f32) -> f64 {
        let terms =
            Array1::from_iter((1..self.counts.len()).map(|h| self.counts[h] * correlation(h)));
        1.0 + 2.0 * f64::from(terms.sum()) / self.n_rows() as f64
    }

    /// The same for the product of each two rows of `series`, were they independent.
    pub fn inflations(&self, series: &Array2<f64>) -> Array2<f64> {
        let mut scaled = Array2::zeros((series.nrows(), self.counts.len()));
        let rows = Vec::from_iter(scaled.rows_mut().into_iter().zip(series.rows()));
        rows.into_par_iter().for_each(|(mut scaled, y)| {
            let own = self.autocorrelation(&Vec::from_iter(y.iter().map(|&y| y as f32)));
            (1..scaled.len()).for_each(|h| scaled[h] = f64::from(self.counts[h].sqrt() * own.0[h]));
        });
        1.0 + 2.0 * gram(scaled.t()) / self.n_rows() as f64
    }

    /// The earlier and the later rows of the pairs at this lag.
    pub fn pairs(&self, lag: usize) -> (Vec<usize>, Vec<usize>) {
        let (mut span, mut later) = (0, 0);
        let partner = |(earlier, &slot): (usize, &usize)| {
            span += self.spans[span..].iter().take_while(|own| own.end <= slot).count();
            later += self.slots[later..].iter().take_while(|&&own| own < slot + lag).count();
            let is_there = self.slots.get(later) == Some(&(slot + lag));
            (is_there && slot + lag < self.spans[span].end).then_some((earlier, later))
        };
        self.slots.iter().enumerate().filter_map(partner).unzip()
    }

    /// The lag whose pairs have the most correlation in all.
    pub fn strongest_lag(&self, own: &Autocorrelation) -> usize {
        let size = |h: &usize| self.counts[*h] * own.0[*h].abs();
        (1..self.counts.len()).rev().max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0)
    }

    /// That lag, if no shorter one has half as much, and otherwise one. Rows a period apart are then a sequence of
    /// their own, as a subject's are in a panel that is sorted by date. A wave has no such period.
    pub fn period(&self, own: &Autocorrelation) -> usize {
        let (lag, size) = (self.strongest_lag(own), |h: usize| self.counts[h] * own.0[h].abs());
        if (1..lag).all(|h| 2.0 * size(h) < size(lag)) { lag.max(1) } else { 1 }
    }

    /// For each row, a number that it shares with those of its sequence that are whole periods away.
    pub fn strands(&self, period: usize) -> Vec<usize> {
        let mut span = 0;
        let strand = |&slot: &usize| {
            span += self.spans[span..].iter().take_while(|own| own.end <= slot).count();
            let start = self.spans[span].start;
            start + (slot - start) % period
        };
        self.slots.iter().map(strand).collect()
    }
}

/// `Σ y(t) y(t + h)` around a circle of at least this `length`, on which zeros follow `y` (Wiener and Khinchin).
pub fn circular_products(y: &[f32], length: usize) -> Vec<f32> {
    thread_local!(static PLANNER: RefCell<RealFftPlanner<f32>> = RefCell::default());
    // Few lengths, all of them quick, so that the plans that are kept take little memory.
    let power = length.next_power_of_two().max(8);
    let length = if 4 * length <= 3 * power { 3 * power / 4 } else { power };
    let plan = |planner: &mut RealFftPlanner<f32>| {
        (planner.plan_fft_forward(length), planner.plan_fft_inverse(length))
    };
    let (forward, inverse) = if length <= KEPT {
        PLANNER.with_borrow_mut(plan)
    } else {
        plan(&mut RealFftPlanner::new())
    };
    let (mut values, mut spectrum) = (y.to_vec(), forward.make_output_vec());
    values.resize(length, 0.0);
    forward.process(&mut values, &mut spectrum).expect("the planned lengths");
    spectrum.iter_mut().for_each(|z| *z = (z.norm_sqr() / length as f32).into());
    inverse.process(&mut spectrum, &mut values).expect("a real spectrum");
    values
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::random::some_rows;
    use crate::testing::{gaussian, seeded};

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn sums_and_pairs_are_those_of_brute_force(lengths in prop::collection::vec(2..3 * SHORT, 1..4), seed: u64) {
            let times = Vec::from_iter(lengths.iter().map(|&length| some_rows(length, length - length / 4, seed)));
            let rows = Vec::from_iter(times.iter().enumerate().flat_map(|(s, own)| own.iter().map(move |&t| (s, t))));
            let (sequences, y) = (Sequences::new(times.clone()), gaussian(1, rows.len(), seed).row(0).mapv(|v| v as f32));
            for (lag, sum) in sequences.products(&y.to_vec()).into_iter().enumerate() {
                let all = (0..rows.len()).flat_map(|a| (0..rows.len()).map(move |b| (a, b)));
                let pairs = Vec::from_iter(all.filter(|&(a, b)| rows[b] == (rows[a].0, rows[a].1 + lag)));
                prop_assert!((sum - pairs.iter().map(|&(a, b)| y[a] * y[b]).sum::<f32>()).abs() < 1e-3);
                prop_assert_eq!(sequences.counts[lag], pairs.len() as f32);
                prop_assert_eq!(sequences.pairs(lag), pairs.into_iter().unzip());
            }
        }
    }

    #[test]
    fn two_autoregressions_have_their_known_inflation_at_any_lag() {
        let sequences = Sequences::consecutive(30_000);
        for (lag, coefficient) in [(1, 0.0), (1, 0.5), (1, 0.95), (365, 0.8)] {
            let series = |seed| {
                let mut y = gaussian(1, 60_000, seed).row(0).mapv(|v| v as f32).to_vec();
                (lag..y.len()).for_each(|i| y[i] += coefficient * y[i - lag]);
                sequences.autocorrelation(&y[30_000..])
            };
            let inflation = |seed: u64| {
                let (a, b) = (series(2 * seed), series(2 * seed + 1));
                assert!(coefficient == 0.0 || sequences.period(&a) == lag);
                sequences.inflation(|h| a.0[h] * b.0[h])
            };
            let (mean, square) =
                ((0..10).map(inflation).sum::<f64>() / 10.0, f64::from(coefficient).powi(2));
            let ratio = mean * (1.0 - square) / (1.0 + square);
            assert!((ratio - 1.0).abs() < 0.08, "{lag} {coefficient}: {ratio}");
        }
    }
}
