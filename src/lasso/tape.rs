//! The events of the last path. In Algorithm 1 the next right-hand side is near the last, so its path
//! mostly has the same events, and checking those takes `O(p)` each where finding one takes `O(r p)`.
//!
//! The correlations are updated by the very operations that found them, so a replay changes no bit.

use pulp::Simd;

use super::Sparsity;
use super::active::{ActiveSet, Block, add_multiple, rotate, vectors, vectors_mut};
use super::lars::{Event, NOISE};

/// An event is confirmed only if it is this far, relatively, from any other.
const MARGIN: f64 = 1e-6;

/// An event, with what it needs of the active set. None of that depends on the right-hand side.
#[derive(Clone)]
pub struct Step {
    pub event: Event,
    variable: usize,
    sign: f64,
    /// Before the event: `a` of each inactive variable, and `d` of each member.
    slopes: Vec<Block>,
    /// The sign of each member, and otherwise zero.
    signs: Vec<Block>,
    /// The row of the factor that enters or leaves.
    row: Vec<Block>,
    inverse_pivot: f64,
    rotations: Vec<(f64, f64)>,
}

#[derive(Clone, Default)]
pub struct Tape {
    /// The active set is as it was before the last of them.
    pub steps: Vec<Step>,
    spare: Vec<Step>,
    /// The solution at the last knot.
    solution: Vec<Block>,
    pub forward: Vec<f64>,
}

impl Tape {
    pub fn truncate(&mut self, length: usize) {
        self.spare.extend(self.steps.drain(length..));
    }

    /// Just before the event is applied.
    #[inline(always)]
    pub fn announce(&mut self, event: Event, active: &ActiveSet) {
        let blank = || Step {
            event,
            variable: 0,
            sign: 0.0,
            slopes: Vec::new(),
            signs: active.a.clone(),
            row: Vec::new(),
            inverse_pivot: 0.0,
            rotations: Vec::new(),
        };
        let mut step = self.spare.pop().unwrap_or_else(blank);
        step.event = event;
        (step.variable, step.sign) = match event {
            Event::Enter(j) => (j, 1f64.copysign(active.e.as_flattened()[j])),
            Event::Leave(position) => {
                (active.members[position].variable, active.members[position].sign)
            }
            Event::End => (usize::MAX, 0.0),
        };
        step.slopes.clone_from(&active.a);
        step.signs.fill([0.0; 8]);
        for member in &active.members {
            step.slopes.as_flattened_mut()[member.variable] = member.d;
            step.signs.as_flattened_mut()[member.variable] = member.sign;
        }
        self.steps.push(step);
    }

    /// Just after it.
    #[inline(always)]
    pub fn complete(&mut self, active: &ActiveSet) {
        let step = self.steps.last_mut().expect("an announced event");
        step.row.clone_from(&active.moved);
        step.rotations.clone_from(&active.rotations);
        step.inverse_pivot = active.members.last().map_or(0.0, |member| member.inverse_pivot);
    }

    /// Follows the steps from the correlations `e`, and counts those before the last one that is
    /// confirmed and wanted. If those are all but the last step, `e`, `forward` and `fit` are what
    /// the active set would have there.
    #[inline(always)]
    pub fn replay<S: Simd>(
        &mut self,
        simd: S,
        e: &mut [Block],
        fit: &mut f64,
        scales: &[f64],
        sparsity: Sparsity,
    ) -> usize {
        let ((count, last), mut current) = (sparsity.limits(), f64::INFINITY);
        self.solution.clear();
        self.solution.resize(e.len(), [0.0; 8]);
        self.forward.clear();
        for (index, step) in self.steps.iter().enumerate() {
            let (j, slopes) = (step.variable, step.slopes.as_flattened());
            let (knot, size) = match step.event {
                Event::Enter(_) => {
                    let pull = step.sign * e.as_flattened()[j];
                    (pull / (1.0 - step.sign * slopes[j]), pull / scales[j])
                }
                Event::Leave(_) => {
                    let u = self.solution.as_flattened()[j] + current * slopes[j];
                    (u / slopes[j], -step.sign * u * scales[j])
                }
                Event::End => (0.0, f64::INFINITY),
            };
            let is_apart = (0.0..current * (1.0 - MARGIN)).contains(&knot)
                && (size * MARGIN).powi(2) > NOISE * NOISE * *fit
                && size > 0.0;
            let length = if index == 0 { 0.0 } else { current - knot };
            if !is_apart || !advance(simd, &mut self.solution, e, step, knot, length) {
                return index.saturating_sub(1);
            }
            let is_full = self.forward.len() >= count && !matches!(step.event, Event::Leave(_));
            if is_full || knot <= last * (1.0 + MARGIN) || index + 1 == self.steps.len() {
                return index;
            }
            current = knot;
            let share = if let Event::Leave(position) = step.event {
                let mut leaving = [self.forward.remove(position)];
                for (forward, &(cos, sin)) in
                    self.forward[position..].iter_mut().zip(&step.rotations)
                {
                    let stays;
                    (stays, leaving) = rotate(cos, sin, leaving, [*forward]);
                    *forward = stays[0];
                }
                self.solution.as_flattened_mut()[j] = 0.0;
                leaving[0]
            } else {
                let forward = e.as_flattened()[j] * step.inverse_pivot;
                self.forward.push(forward);
                *fit += forward * forward;
                -forward
            };
            add_multiple(simd, e, share, &step.row);
        }
        0
    }
}

/// Moves the solution by `length` to the `knot`, and says whether the step's own variable is the only
/// one there that is near a change. The conditions are linear, so none is met on the way either.
#[inline(always)]
fn advance<S: Simd>(
    simd: S,
    solution: &mut [Block],
    e: &[Block],
    step: &Step,
    knot: f64,
    length: f64,
) -> bool {
    let (zero, one, margin) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0), simd.splat_f64s(MARGIN));
    let bound = simd.splat_f64s(knot * (1.0 - MARGIN));
    let (knot, length) = (simd.splat_f64s(knot), simd.splat_f64s(length));
    let (mut n_near, fixed) =
        (zero, vectors::<S>(&step.slopes).iter().zip(vectors::<S>(&step.signs)));
    for ((solution, &e), (&slope, &sign)) in
        vectors_mut::<S>(solution).iter_mut().zip(vectors::<S>(e)).zip(fixed)
    {
        let is_member = simd.greater_than_f64s(simd.abs_f64s(sign), zero);
        let (shift, change) = (
            simd.mul_f64s(knot, slope),
            simd.select_f64s(is_member, simd.mul_f64s(length, slope), zero),
        );
        *solution = simd.add_f64s(*solution, change);
        let doubt =
            simd.mul_f64s(margin, simd.add_f64s(simd.abs_f64s(shift), simd.abs_f64s(change)));
        let as_member = simd.sub_f64s(simd.mul_f64s(sign, *solution), doubt);
        let as_other = simd.sub_f64s(bound, simd.abs_f64s(simd.add_f64s(e, shift)));
        let is_clear =
            simd.greater_than_or_equal_f64s(simd.select_f64s(is_member, as_member, as_other), zero);
        n_near = simd.add_f64s(n_near, simd.select_f64s(is_clear, zero, one));
    }
    simd.reduce_sum_f64s(n_near) == f64::from(!matches!(step.event, Event::End))
}
