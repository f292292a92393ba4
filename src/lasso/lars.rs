//! The LARS-LASSO homotopy (Efron, Hastie, Johnstone and Tibshirani 2004).
//!
//! Each knot is solved for from the active set, not reached by subtracting steps, so columns in
//! very different units lose no accuracy.

use ndarray::ArrayView2;
use pulp::Simd;

use super::Sparsity;
use super::active::{ActiveSet, Event};
use super::tape::Tape;
use crate::kernel::Isa;
use crate::{Control, Error, Result};

/// A column with less than this share of its variance left is in the span of the active ones.
const DEPENDENT: f64 = 1e-14;

/// A solver for one Gram matrix and any number of right-hand sides.
#[derive(Clone)]
pub struct Lars {
    active: ActiveSet,
    tape: Tape,
    /// No more variables than this are active at once.
    rank: usize,
    isa: Isa,
}

impl Lars {
    /// `gram` is symmetric and positive semidefinite.
    pub fn new(gram: ArrayView2<'_, f64>) -> Self {
        let active = ActiveSet::new(gram.diag().iter().map(|v| v.sqrt()), gram.nrows());
        Self { active, tape: Tape::new(gram), rank: usize::MAX, isa: Isa::best() }
    }

    /// For a `gram` whose other eigenvalues are rounding error.
    pub fn with_rank(self, rank: usize) -> Self {
        Self { rank, ..self }
    }

    /// Earlier paths speed a later one up, and change its last bits.
    pub fn forget(&mut self) {
        self.tape.clear();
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
        let (mut end, mut has_started, mut has_passed) = (f64::INFINITY, false, false);
        self.follow(xy, control, |active, knot, event| {
            has_passed = has_started && active.size > count;
            if !has_passed {
                (end, has_started) = (knot, active.size > 0);
            }
            !has_passed && knot > last && (active.size < count || matches!(event, Event::Leave(_)))
        })?;
        if has_passed {
            self.follow(xy, control, |_, knot, _| knot > end)?;
        }
        self.active.write(end.max(last), out);
        Ok(())
    }

    /// Calls `visit(alpha, solution)` at every knot.
    pub fn trace(
        &mut self,
        xy: &[f64],
        control: &Control,
        mut visit: impl FnMut(f64, &[f64]),
    ) -> Result<()> {
        let mut solution = vec![0.0; xy.len()];
        self.follow(xy, control, |active, knot, _| {
            active.write(knot, &mut solution);
            visit(2.0 * knot, &solution);
            true
        })
    }

    /// Calls `at_knot` at the end of each step of positive length, for as long as it returns true.
    fn follow(
        &mut self,
        xy: &[f64],
        control: &Control,
        at_knot: impl FnMut(&ActiveSet, f64, Event) -> bool,
    ) -> Result<()> {
        self.isa.dispatch(Walk { lars: self, xy, control, at_knot })
    }
}

/// One walk along the path, compiled for each instruction set.
struct Walk<'a, F> {
    lars: &'a mut Lars,
    xy: &'a [f64],
    control: &'a Control,
    at_knot: F,
}

impl<F: FnMut(&ActiveSet, f64, Event) -> bool> pulp::WithSimd for Walk<'_, F> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Self { lars: Lars { active, tape, rank, .. }, xy, control, mut at_knot } = self;
        active.reset(xy);
        tape.rewind();
        let mut current = f64::INFINITY;
        for _ in 0..100 * xy.len().max(8) {
            control.check()?;
            let (knot, event) = active.next_event(simd, current);
            let next = match event {
                Event::Enter(j) | Event::Leave(j) => Some((j, tape.pivot(j))),
                Event::End => None,
            };
            if let (Event::Enter(_), Some((j, variance))) = (event, next)
                && (active.size >= *rank || variance <= DEPENDENT * active.variance(j))
            {
                active.bar(j);
                continue;
            }
            let goes_on = knot >= current || at_knot(active, knot, event);
            let Some((j, pivot)) = next.filter(|_| goes_on) else { return Ok(()) };
            current = knot;
            let (sweep, row) = tape.sweep(simd, j, pivot);
            active.apply(simd, sweep, row);
        }
        Err(Error::Numerical("The LASSO path"))
    }
}
