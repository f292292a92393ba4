//! The events of the last path. In Algorithm 1 the next right-hand side is near the last, so its path
//! mostly has the same events, and checking those takes `O(p)` each where finding one takes `O(r p)`.
//!
//! The correlations are updated by the very operations that found them, so a replay changes no bit.

use super::Sparsity;
use super::active::{ActiveSet, Block, add_multiple, rotate};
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
    pub fn replay(
        &mut self,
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
            if !is_apart || !advance(&mut self.solution, e, step, knot, length) {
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
            e.iter_mut().zip(&step.row).for_each(|(e, row)| add_multiple(e, share, row));
        }
        0
    }
}

/// Moves the solution by `length` to the `knot`, and says whether the step's own variable is the only
/// one there that is near a change. The conditions are linear, so none is met on the way either.
#[inline(always)]
fn advance(solution: &mut [Block], e: &[Block], step: &Step, knot: f64, length: f64) -> bool {
    let mut n_near = [0u64; 8];
    for (((solution, e), slopes), signs) in
        solution.iter_mut().zip(e).zip(&step.slopes).zip(&step.signs)
    {
        let (mut moved, e, slopes, signs) = (*solution, *e, *slopes, *signs);
        for lane in 0..8 {
            let (is_member, shift) = (signs[lane] != 0.0, knot * slopes[lane]);
            let change = length * slopes[lane] * signs[lane] * signs[lane];
            moved[lane] += change;
            let as_member = signs[lane] * moved[lane] - MARGIN * (shift.abs() + change.abs());
            let as_other = knot * (1.0 - MARGIN) - (e[lane] + shift).abs();
            n_near[lane] += u64::from(if is_member { as_member <= 0.0 } else { as_other < 0.0 });
        }
        *solution = moved;
    }
    n_near.iter().sum::<u64>() == u64::from(!matches!(step.event, Event::End))
}
