//! The LARS-LASSO homotopy (Efron, Hastie, Johnstone and Tibshirani 2004).
//!
//! Each knot is solved for from the active set, not reached by subtracting steps, so columns in
//! very different units lose no accuracy.

use ndarray::ArrayView2;
use pulp::Simd;

use super::Sparsity;
use super::active::{ActiveSet, Block, blocks, vectors, vectors_mut};
use super::tape::Tape;
use crate::kernel::Isa;
use crate::{Control, Error, Result};

/// Knots this close, relatively, are one knot.
const TIE: f64 = 1e-11;
/// A column with less than this share of its variance left is in the span of the active ones.
const DEPENDENT: f64 = 1e-14;
/// Correlations and coefficients under this share of the fit are rounding error.
pub const NOISE: f64 = 1e-14;

#[derive(Clone, Copy)]
pub enum Event {
    Enter(usize),
    /// The position in the active set.
    Leave(usize),
    End,
}

/// A solver for one Gram matrix and any number of right-hand sides.
#[derive(Clone)]
pub struct Lars {
    active: ActiveSet,
    /// `sqrt(diag(G))`
    scales: Vec<Block>,
    /// A variable's scale if it may enter; infinite if it is active or depends on the active ones.
    barriers: Vec<Block>,
    /// Where each variable would enter or leave, as `alpha / 2`.
    knots: Vec<Block>,
    /// No more variables than this are active at once.
    rank: usize,
    tape: Tape,
    isa: Isa,
}

impl Lars {
    /// `gram` is symmetric and positive semidefinite.
    pub fn new(gram: ArrayView2<'_, f64>) -> Self {
        let scales = blocks(gram.diag().iter().map(|v| v.sqrt()), gram.nrows(), f64::INFINITY);
        let (barriers, knots) = (scales.clone(), scales.clone());
        Self {
            active: ActiveSet::new(gram),
            scales,
            barriers,
            knots,
            rank: usize::MAX,
            tape: Tape::default(),
            isa: Isa::best(),
        }
    }

    /// For a `gram` whose other eigenvalues are rounding error.
    pub fn with_rank(self, rank: usize) -> Self {
        Self { rank, ..self }
    }

    /// Writes the solution to `out`.
    ///
    /// Tied variables enter together. If they would pass a count, the path stops short of it,
    /// unless that would leave no variable at all.
    pub fn solve(
        &mut self,
        xy: &[f64],
        sparsity: Sparsity,
        out: &mut [f64],
        control: &Control,
    ) -> Result<()> {
        let (count, last) = sparsity.limits();
        let mut started = false;
        self.follow(xy, Some(sparsity), control, |active, knot, event| {
            let size = active.members.len();
            if started && size > count {
                return false;
            }
            started = size > 0;
            write(active, knot.max(last), out);
            knot > last && (size < count || matches!(event, Event::Leave(_)))
        })
    }

    /// Calls `visit(alpha, solution)` at every knot.
    pub fn trace(
        &mut self,
        xy: &[f64],
        control: &Control,
        mut visit: impl FnMut(f64, &[f64]),
    ) -> Result<()> {
        let mut solution = vec![0.0; xy.len()];
        self.follow(xy, None, control, |active, knot, _| {
            write(active, knot, &mut solution);
            visit(2.0 * knot, &solution);
            true
        })
    }

    /// Calls `at_knot` at the end of each step of positive length, for as long as it returns true.
    /// With a `goal`, it may skip knots that come before that.
    fn follow(
        &mut self,
        xy: &[f64],
        goal: Option<Sparsity>,
        control: &Control,
        at_knot: impl FnMut(&ActiveSet, f64, Event) -> bool,
    ) -> Result<()> {
        let outcome = self.isa.dispatch(Walk { lars: self, xy, goal, control, at_knot });
        outcome.inspect_err(|_| self.tape.truncate(0))
    }

    /// Sets the active set to the furthest point of the last path that is on this one too.
    #[inline(always)]
    fn resume<S: Simd>(&mut self, simd: S, xy: &[f64], goal: Option<Sparsity>) {
        let Self { active, tape, scales, .. } = self;
        active.e.as_flattened_mut()[..xy.len()].copy_from_slice(xy);
        active.fit = 0.0;
        let mut known = 0;
        if let Some(goal) = goal {
            known = tape.replay(simd, &mut active.e, &mut active.fit, scales.as_flattened(), goal);
        }
        if known > 0 && known + 1 == tape.steps.len() {
            active.set_forward(&tape.forward);
        } else {
            active.reset(xy);
            for step in &tape.steps[..known] {
                match step.event {
                    Event::Enter(j) => {
                        let variance = active.variance_left(j);
                        active.enter(simd, j, variance);
                    }
                    Event::Leave(position) => active.leave(simd, position),
                    Event::End => {}
                }
            }
        }
        tape.truncate(known);
        self.bar_members();
    }

    /// The next knot. Among events at the current knot the lowest variable goes first: that is
    /// Murty's least-index rule, which resolves ties without cycling.
    #[inline(always)]
    fn next_event<S: Simd>(&mut self, simd: S, current: f64) -> (f64, Event) {
        let noise = NOISE * self.active.fit.sqrt() + f64::MIN_POSITIVE;
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let correlations = vectors::<S>(&self.active.e).iter().zip(vectors::<S>(&self.active.a));
        let (mut tops, knots) = (zero, vectors_mut::<S>(&mut self.knots).iter_mut());
        for ((knot, &barrier), (&e, &a)) in
            knots.zip(vectors::<S>(&self.barriers)).zip(correlations)
        {
            let slack = simd.select_f64s(
                simd.less_than_f64s(e, zero),
                simd.add_f64s(one, a),
                simd.sub_f64s(one, a),
            );
            let is_real = simd.greater_than_f64s(
                simd.abs_f64s(e),
                simd.mul_f64s(simd.splat_f64s(noise), barrier),
            );
            let ratio = simd.div_f64s(simd.select_f64s(is_real, simd.abs_f64s(e), zero), slack);
            *knot = simd.select_f64s(simd.greater_than_f64s(ratio, zero), ratio, zero);
            tops = simd.max_f64s(tops, *knot);
        }
        let mut largest = simd.reduce_max_f64s(tops);
        let knots = self.knots.as_flattened_mut();
        for member in &self.active.members {
            if member.sign * member.u * self.scales.as_flattened()[member.variable] < -noise {
                knots[member.variable] = member.u / member.d;
                largest = larger(knots[member.variable], largest);
            }
        }
        if largest == 0.0 {
            return (0.0, Event::End);
        }
        let tied = current * (1.0 - TIE);
        let (knot, least) = if largest >= tied { (current, tied) } else { (largest, largest) };
        let j = knots.iter().position(|&knot| knot >= least).expect("the largest qualifies");
        if self.barriers.as_flattened()[j].is_finite() {
            return (knot, Event::Enter(j));
        }
        let position = self.active.members.iter().position(|member| member.variable == j);
        (knot, Event::Leave(position.expect("only members leave")))
    }

    #[inline(always)]
    fn bar_members(&mut self) {
        self.barriers.copy_from_slice(&self.scales);
        for member in &self.active.members {
            self.barriers.as_flattened_mut()[member.variable] = f64::INFINITY;
        }
    }
}

/// One walk along the path, compiled for each instruction set. All give the same bits.
struct Walk<'a, F> {
    lars: &'a mut Lars,
    xy: &'a [f64],
    goal: Option<Sparsity>,
    control: &'a Control,
    at_knot: F,
}

impl<F: FnMut(&ActiveSet, f64, Event) -> bool> pulp::WithSimd for Walk<'_, F> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Self { lars, xy, goal, control, mut at_knot } = self;
        lars.resume(simd, xy, goal);
        lars.active.back_substitute(simd);
        let mut current = f64::INFINITY;
        for _ in 0..100 * lars.scales.as_flattened().len() {
            control.check()?;
            let (knot, event) = lars.next_event(simd, current);
            let mut variance = 0.0;
            if let Event::Enter(j) = event {
                variance = lars.active.variance_left(j);
                lars.barriers.as_flattened_mut()[j] = f64::INFINITY;
                if lars.active.members.len() >= lars.rank
                    || variance <= DEPENDENT * lars.scales.as_flattened()[j].powi(2)
                {
                    continue;
                }
            }
            lars.tape.announce(event, &lars.active);
            if knot < current && !at_knot(&lars.active, knot, event) {
                return Ok(());
            }
            current = knot;
            match event {
                Event::Enter(j) => lars.active.enter(simd, j, variance),
                Event::Leave(position) => {
                    lars.active.leave(simd, position);
                    lars.bar_members();
                }
                Event::End => return Ok(()),
            }
            lars.tape.complete(&lars.active);
            lars.active.back_substitute(simd);
        }
        Err(Error::Numerical("The LASSO path"))
    }
}

/// The solution at `lambda`. Coefficients that vanish there are exactly zero.
#[inline(always)]
fn write(active: &ActiveSet, lambda: f64, out: &mut [f64]) {
    out.fill(0.0);
    for member in &active.members {
        let value = member.u - lambda * member.d;
        if member.sign * value > TIE * member.u.abs() {
            out[member.variable] = value;
        }
    }
}
