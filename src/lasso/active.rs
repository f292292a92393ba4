//! One segment of the LASSO path, and where it ends.
//!
//! With active set `A`, signs `s` and `λ = alpha / 2`, each variable has the value `level - λ slope`. For a
//! member that is its coefficient, `G_AA⁻¹ (xy_A - λ s)`, and for any other its correlation with what the
//! members leave. Both vectors are swept as columns of the Gram matrix are.

use pulp::Simd;

use super::padded::{BLOCK, Padded};
use super::tape::Sweep;

/// Knots this close, relatively, are one knot.
const TIE: f64 = 1e-11;
/// Correlations and coefficients under this share of the fit are rounding error.
const NOISE: f64 = 1e-14;

#[derive(Clone, Copy)]
pub enum Event {
    Enter(usize),
    Leave(usize),
    End,
}

#[derive(Clone)]
pub struct ActiveSet {
    pub size: usize,
    /// `sqrt(diag(G))`
    scales: Padded,
    levels: Padded,
    slopes: Padded,
    /// The sign of each member, and otherwise zero.
    signs: Padded,
    /// A level counts once it is this many times the noise: for a member, on the side away from its sign.
    /// It is infinite for the `barred`, which depend on the members.
    barriers: Padded,
    barred: Vec<usize>,
    /// Where each variable would enter or leave.
    knots: Padded,
    /// The sum of squares that entering variables have explained: the scale of rounding errors.
    fit: f64,
}

impl ActiveSet {
    pub fn new(scales: impl IntoIterator<Item = f64>, p: usize) -> Self {
        let (scales, zeros) = (Padded::new(scales, p, f64::INFINITY), Padded::new([], p, 0.0));
        Self {
            size: 0,
            barriers: scales.clone(),
            scales,
            levels: zeros.clone(),
            slopes: zeros.clone(),
            signs: zeros.clone(),
            barred: Vec::new(),
            knots: zeros,
            fit: 0.0,
        }
    }

    pub fn reset(&mut self, xy: &[f64]) {
        self.levels[..xy.len()].copy_from_slice(xy);
        self.slopes.fill(0.0);
        self.signs.fill(0.0);
        self.barriers.copy_from_slice(&self.scales);
        self.barred.clear();
        (self.size, self.fit) = (0, 0.0);
    }

    pub fn variance(&self, j: usize) -> f64 {
        self.scales[j].powi(2)
    }

    /// Keeps `j` out until a member leaves.
    pub fn bar(&mut self, j: usize) {
        self.barriers[j] = f64::INFINITY;
        self.barred.push(j);
    }

    /// The sweep's variable enters, or leaves if it is a member.
    #[inline(always)]
    pub fn apply<S: Simd>(&mut self, simd: S, sweep: Sweep, row: &[S::f64s]) {
        let Sweep { variable: j, inverse_pivot, .. } = sweep;
        let (scales, barriers) = (&self.scales, &mut self.barriers);
        let (level, old) = (self.levels[j], self.signs[j]);
        let sign = if old == 0.0 { 1f64.copysign(level) } else { 0.0 };
        if old == 0.0 {
            self.fit += level * level * inverse_pivot;
            (self.size, barriers[j]) = (self.size + 1, 1.0 / scales[j]);
        } else {
            self.size -= 1;
            self.barred.drain(..).chain([j]).for_each(|j| barriers[j] = scales[j]);
        }
        self.signs[j] = sign;
        let slope = self.slopes[j] + sign;
        let shares =
            [simd.splat_f64s(level * inverse_pivot), simd.splat_f64s(slope * inverse_pivot)];
        let both = self.levels.vectors_mut::<S>().iter_mut().zip(self.slopes.vectors_mut::<S>());
        for ((level, slope), &entry) in both.zip(row) {
            *level = simd.negate_mul_add_e_f64s(shares[0], entry, *level);
            *slope = simd.negate_mul_add_e_f64s(shares[1], entry, *slope);
        }
        self.levels[j] = level * inverse_pivot.abs();
        self.slopes[j] = slope * inverse_pivot.abs() - old;
    }

    /// The next knot. Among events at the `current` one the lowest variable goes first: that is Murty's
    /// least-index rule, which resolves ties without cycling.
    #[inline(always)]
    pub fn next_event<S: Simd>(&mut self, simd: S, current: f64) -> (f64, Event) {
        let noise = simd.splat_f64s(NOISE * self.fit.sqrt() + f64::MIN_POSITIVE);
        let (zero, one, minus) =
            (simd.splat_f64s(0.0), simd.splat_f64s(1.0), simd.splat_f64s(-0.0));
        let values = self.levels.vectors::<S>().iter().zip(self.slopes.vectors::<S>());
        let states = self.signs.vectors::<S>().iter().zip(self.barriers.vectors::<S>());
        let (mut tops, knots) = (zero, self.knots.vectors_mut::<S>().iter_mut());
        for ((knot, (&level, &slope)), (&sign, &barrier)) in knots.zip(values).zip(states) {
            // A coefficient ends at zero, and a correlation at `λ` on its level's side.
            let (size, side) = (simd.abs_f64s(level), simd.and_f64s(level, minus));
            let is_inactive = simd.sub_f64s(one, simd.abs_f64s(sign));
            let ratio = simd.div_f64s(size, simd.add_f64s(is_inactive, simd.xor_f64s(slope, side)));
            let excess = simd.negate_mul_add_e_f64s(sign, level, simd.mul_f64s(is_inactive, size));
            let is_real = simd.greater_than_f64s(excess, simd.mul_f64s(noise, barrier));
            *knot = simd.select_f64s(is_real, ratio, zero);
            tops = simd.max_f64s(tops, *knot);
        }
        let largest = simd.reduce_max_f64s(tops);
        if largest == 0.0 {
            return (0.0, Event::End);
        }
        let tied = current * (1.0 - TIE);
        let (knot, least) = if largest >= tied { (current, tied) } else { (largest, largest) };
        let has_one =
            |knots: &[f64; BLOCK]| knots.iter().fold(false, |any, &knot| any | (knot >= least));
        let blocks = self.knots.as_chunks().0;
        let block = blocks.iter().position(has_one).expect("the largest qualifies");
        let marks = blocks[block]
            .iter()
            .rev()
            .fold(0u32, |marks, &knot| 2 * marks + u32::from(knot >= least));
        let j = BLOCK * block + marks.trailing_zeros() as usize;
        (knot, if self.signs[j] == 0.0 { Event::Enter(j) } else { Event::Leave(j) })
    }

    /// The solution at `lambda`. Coefficients that vanish there are exactly zero.
    #[inline(always)]
    pub fn write(&self, lambda: f64, out: &mut [f64]) {
        let values = self.levels.iter().zip(self.slopes.iter());
        for ((out, sign), (level, slope)) in out.iter_mut().zip(self.signs.iter()).zip(values) {
            let value = level - lambda * slope;
            *out = if sign * value > TIE * level.abs() { value } else { 0.0 };
        }
    }
}
