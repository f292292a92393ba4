//! The test of components whose rows share a scale.
//!
//! Such a scale gives every direction heavy tails, and none of them is a source. Whatever its law, a whitened row
//! of noise then has a uniform direction. So a component's value `y`, over the root mean square of `ν` other
//! directions, has Student's law with `ν` degrees of freedom (Efron 1969). Its Gaussian scores are tested in place
//! of `y`.
//!
//! That test is weak where a few sources share a scale with each other alone, as those of one heart do. So a scale is
//! the noise's only if the directions that are noise show it too.

use std::f64::consts::SQRT_2;

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;
use statrs::function::beta::beta_reg;
use statrs::function::erf::erfc_inv;

use super::rows::TestRows;
use crate::density::{Density, Histogram};
use crate::kernel::Isa;
use crate::linalg::{Cholesky, product, row};
use crate::model::Component;
use crate::statistics::median;
use crate::table::positions;

/// A correlation of so many standard errors shows that a component shares a scale.
const ALONE: f64 = 3.3;
/// Where two directions and a third of all reach the first number, the table has one, and the second will do.
const TOGETHER: (f64, f64) = (2.6, 1.0);
/// A component whose correlation is so many times that of the noise has a scale of its own.
const OWN: f64 = 4.0;
/// Among so few directions, one source among the others spoils Student's law.
const FEW: usize = 8;
/// The rows that are handled at once.
const BLOCK: usize = 1024;

/// Components, and the directions outside them, less those that are known for sources.
pub struct Spherical {
    /// A row for each component.
    values: Array2<f32>,
    /// The squared length of each row in those directions, and their number.
    lengths: Vec<f32>,
    dimension: usize,
    /// Whether each component is large in the same rows as those.
    pub shares: Vec<bool>,
}

impl Spherical {
    /// Those of the `components` that `is_noise` names would be so with no shared scale. A component that has a scale
    /// of its own is left out. That may show a scale which it has hidden, so the others are then looked at again.
    pub fn new(
        rows: &TestRows,
        components: &[Component],
        is_noise: impl Fn(usize) -> bool,
    ) -> Self {
        let values = rows.values(components);
        let (lengths, dimension) = rows.lengths(&values);
        let mut own = Self { values, lengths, dimension, shares: vec![true; components.len()] };
        let mut least = ALONE;
        while own.shares.contains(&true) {
            let open = positions(&own.shares, true);
            let sizes: Vec<(usize, f64)> = open.par_iter().map(|&i| (i, own.sharing(i))).collect();
            let n_evident = sizes.iter().filter(|own| own.1 > TOGETHER.0).count();
            if n_evident > 1 && 3 * n_evident >= open.len() {
                least = TOGETHER.1;
            }
            let (noise, others): (Vec<_>, Vec<_>) =
                sizes.into_iter().partition(|own| is_noise(own.0));
            // Where nothing is noise, most of the components stand for it.
            let mut usual = Vec::from_iter(
                if noise.is_empty() { &others } else { &noise }.iter().map(|own| own.1),
            );
            let most = OWN * median(&mut usual).max(TOGETHER.0 / 2.0);
            let those = |is: &dyn Fn(f64) -> bool| {
                Vec::from_iter(others.iter().filter(|own| is(own.1)).map(|own| own.0))
            };
            let sources = those(&|size| size > most);
            if sources.is_empty() {
                noise.iter().for_each(|&(i, size)| own.shares[i] = size > least);
                own.leave_out(&those(&|size| size <= least));
                break;
            }
            own.leave_out(&sources);
        }
        own
    }

    /// From a component's value and its row's length, the mean square of the other directions.
    fn other(&self) -> impl Fn(f32, f32) -> f32 + use<> {
        let factor = 1.0 / (self.dimension.max(2) - 1) as f32;
        move |y, length| (length - y * y).max(1e-6 * length + 1e-20) * factor
    }

    /// That of component `i`, for each row.
    fn others(&self, i: usize) -> impl Iterator<Item = f32> {
        let other = self.other();
        row(&self.values, i).iter().zip(&self.lengths).map(move |(&y, &length)| other(y, length))
    }

    /// The correlation of its size with that of the others, in standard errors. Bounded sizes show a scale that
    /// varies in all rows, and squares one that is large in a few.
    fn sharing(&self, i: usize) -> f64 {
        if self.dimension < 2 {
            return 0.0;
        }
        let (y, other) = (row(&self.values, i), self.other());
        let bounded = |square: f32| square / (2.0 + square) - 0.25;
        let of_bounded =
            correlation(y, &self.lengths, |y, length| [y * y, other(y, length)].map(bounded));
        let of_squares =
            correlation(y, &self.lengths, |y, length| [y * y - 1.0, other(y, length) - 1.0]);
        of_bounded.max(of_squares) * (y.len() as f64).sqrt()
    }

    /// Takes the directions of these components out of the lengths and of the others.
    fn leave_out(&mut self, sources: &[usize]) {
        sources.iter().for_each(|&i| self.shares[i] = false);
        if sources.is_empty() || !self.shares.contains(&true) {
            return;
        }
        // No copy of all the values is made, as they take as much memory as the table.
        let (n, blocks) =
            (self.lengths.len() as f32, || self.values.axis_chunks_iter(Axis(1), BLOCK));
        let with_sources = |y: ArrayView2<'_, f32>| {
            let y = y.as_standard_layout();
            product(y.view(), y.select(Axis(0), sources).t())
        };
        let covariances = blocks().map(with_sources).reduce(|a, b| a + b).expect("some rows") / n;
        let mut correlation = covariances.select(Axis(0), sources).mapv(f64::from);
        correlation.diag_mut().mapv_inplace(|v| v + 1e-5);
        let Ok(factor) = Cholesky::new(correlation.view()) else { return };
        let whitener = factor.whitener().mapv(|v| v as f32);
        let mut parts = product(covariances.view(), whitener.t());
        positions(&self.shares, false).into_iter().for_each(|i| parts.row_mut(i).fill(0.0));
        let blocks =
            self.values.axis_chunks_iter_mut(Axis(1), BLOCK).zip(self.lengths.chunks_mut(BLOCK));
        Vec::from_iter(blocks).into_par_iter().for_each(|(mut y, lengths)| {
            let basis = product(whitener.view(), y.select(Axis(0), sources).view());
            let squares = basis.pow2().sum_axis(Axis(0));
            lengths
                .iter_mut()
                .zip(squares)
                .for_each(|(length, own)| *length = (*length - own).max(0.0));
            y -= &product(parts.view(), basis.view());
        });
        for mut y in self.values.rows_mut() {
            y *= (n / y.dot(&y).max(f32::MIN_POSITIVE)).sqrt();
        }
        self.dimension = self.dimension.saturating_sub(sources.len());
    }

    /// The values of component `i` that would be Gaussian, were it noise. `scores` is for this dimension.
    fn tested(&self, i: usize, scores: &GaussianScores) -> Vec<f32> {
        let y = row(&self.values, i);
        match self.shares[i] && self.dimension > 1 {
            true => y
                .iter()
                .zip(self.others(i))
                .map(|(y, square)| scores.of(y / square.sqrt()))
                .collect(),
            false => y.to_vec(),
        }
    }

    /// For each of the `open` components, the `statistic` of its position and its tested values. Among few
    /// directions, the one with the most `evidence` leaves those that the others are measured by, if it has any.
    pub fn statistics<T: Send>(
        mut self,
        mut open: Vec<usize>,
        statistic: impl Fn(usize, &[f32]) -> T + Sync,
        evidence: impl Fn(usize, &T) -> f64,
    ) -> Vec<(usize, T)> {
        let mut done = Vec::new();
        while !open.is_empty() {
            let scores = GaussianScores::new(self.dimension.max(2) - 1);
            let of_component = |&i: &usize| (i, statistic(i, &self.tested(i, &scores)));
            let mut all: Vec<_> = open.par_iter().map(of_component).collect();
            done.extend(all.extract_if(.., |own| !self.shares[own.0]));
            all.sort_by(|a, b| evidence(a.0, &a.1).total_cmp(&evidence(b.0, &b.1)));
            let is_crowded = self.dimension <= FEW && all.len() > 1;
            let Some(best) = all.pop_if(|own| is_crowded && evidence(own.0, &own.1) > 0.0) else {
                done.extend(all);
                break;
            };
            self.leave_out(&[best.0]);
            done.push(best);
            open = all.into_iter().map(|own| own.0).collect();
        }
        done
    }

    /// The factor on the variance of the mean of component `i` times another direction: `E[r y²] / E[r]`, where `r`
    /// is the mean square of those.
    pub fn of_products(&self, i: usize) -> f64 {
        let pairs =
            self.others(i).zip(row(&self.values, i)).map(|(r, y)| (f64::from(r), f64::from(y * y)));
        let (joint, alone) =
            pairs.fold((0.0, 0.0), |sums, (r, square)| (sums.0 + r * square, sums.1 + r));
        if self.shares[i] && self.dimension > 1 { (joint / alone).max(1.0) } else { 1.0 }
    }

    /// The factor on the variance of the direction of component `i`, which has this `density`.
    ///
    /// The sandwich takes the square of another direction to be one in every row. With its mean `r` given the row's
    /// scale, the variance is `E[r (ψ - y E[ψ y])²] / (E[ψ y] - E[r ψ'])²`.
    pub fn inflation(&self, i: usize, density: &Density) -> f64 {
        if !self.shares[i] || self.dimension < 2 {
            return 1.0;
        }
        let (y, spline) = (row(&self.values, i), density.maximised());
        let plain = density.information(&Histogram::of_values(y, spline.grid));
        let weighted = Histogram::of_weighted(y, &Vec::from_iter(self.others(i)), spline.grid);
        let scaled = density.information_given(&weighted, &plain);
        let loss = plain.curvature / scaled.curvature.max(0.25 * plain.curvature);
        let inflation = scaled.variance / plain.variance * loss * loss;
        if inflation.is_finite() { inflation.max(1.0) } else { 1.0 }
    }
}

/// Of the two `sizes` that each value `y` and its row's length give, without its sign.
fn correlation(y: &[f32], lengths: &[f32], sizes: impl Fn(f32, f32) -> [f32; 2]) -> f64 {
    const LANES: usize = 16;
    let terms = |y: f32, length: f32| {
        let [a, b] = sizes(y, length);
        [a, b, a * a, b * b, a * b]
    };
    let ((ys, last), (others, rest)) = (y.as_chunks::<LANES>(), lengths.as_chunks::<LANES>());
    let mut sums = Isa::best().run(
        #[inline(always)]
        || {
            let mut sums = [[0f32; LANES]; 5];
            for (y, lengths) in ys.iter().zip(others) {
                for lane in 0..LANES {
                    let own = terms(y[lane], lengths[lane]);
                    (0..5).for_each(|k| sums[k][lane] += own[k]);
                }
            }
            sums
        },
    );
    for (&y, &length) in last.iter().zip(rest) {
        sums.iter_mut().zip(terms(y, length)).for_each(|(sum, term)| sum[0] += term);
    }
    let [a, b, aa, bb, ab] =
        sums.map(|lanes| f64::from(lanes.iter().sum::<f32>()) / y.len() as f64);
    (ab - a * b).abs() / ((aa - a * a) * (bb - b * b)).max(1e-12).sqrt()
}

/// The Gaussian quantile of Student's `t`, tabulated on `|t| / (KNEE + |t|)`.
struct GaussianScores(Vec<f32>);

impl GaussianScores {
    const NODES: usize = 128;
    const KNEE: f32 = 4.0;

    fn new(dof: usize) -> Self {
        let dof = dof as f64;
        let score = |node: usize| {
            let t = f64::from(Self::KNEE) * node as f64 / ((Self::NODES - node) as f64).max(0.1);
            match beta_reg(0.5 * dof, 0.5, dof / (dof + t * t)) {
                tails if tails > 1e-100 => SQRT_2 * erfc_inv(tails),
                // The bound of Wallace (1959), which is tight so far out.
                _ => ((dof - 0.5) * (t * t / dof).ln_1p()).sqrt(),
            }
        };
        Self((0..=Self::NODES).map(|node| score(node) as f32).collect())
    }

    fn of(&self, t: f32) -> f32 {
        let position = Self::NODES as f32 * t.abs() / (Self::KNEE + t.abs());
        let node = (position as usize).min(Self::NODES - 1);
        let (low, high) = (self.0[node], self.0[node + 1]);
        (low + (position - node as f32) * (high - low)).copysign(t)
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

    use super::*;

    #[test]
    fn the_scores_have_the_tail_of_their_t() {
        for dof in [1, 2, 9, 500] {
            let (scores, law) =
                (GaussianScores::new(dof), StudentsT::new(0.0, 1.0, dof as f64).unwrap());
            for t in [-6.0, -0.3, 0.0, 0.01, 1.0, 2.5] {
                let expected = Normal::standard().inverse_cdf(law.cdf(t));
                assert!((f64::from(scores.of(t as f32)) - expected).abs() < 2e-3, "{dof} {t}");
            }
        }
    }
}
