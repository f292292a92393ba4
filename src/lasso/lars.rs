//! The LARS-LASSO homotopy (Efron, Hastie, Johnstone and Tibshirani 2004).
//!
//! With active set `A`, signs `s` and `λ = alpha / 2`, the solution is `u - λ d`, where
//! `u = G_AA⁻¹ xy_A` and `d = G_AA⁻¹ s`, and the correlations are `e + λ a`, where
//! `e = xy - G u` and `a = G d`. Each knot is solved for from these, not reached by subtracting
//! steps, so columns in very different units lose no accuracy.

use ndarray::ArrayView2;

use super::Sparsity;
use crate::linalg::axpy;
use crate::{Control, Error, Result};

/// Knots this close, relatively, are one knot.
const TIE: f64 = 1e-11;
/// A column with less than this share of its variance left is in the span of the active ones.
const DEPENDENT: f64 = 1e-14;
/// Correlations and coefficients under this share of the fit are rounding error.
const NOISE: f64 = 1e-14;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Free,
    Active,
    /// Cannot enter until some variable leaves.
    Dependent,
}

#[derive(Clone, Copy)]
enum Event {
    Enter(usize),
    /// The position in the active set.
    Leave(usize),
    End,
}

/// A solver for one Gram matrix. Once it has grown to the largest active set, it allocates nothing.
pub struct Lars<'a> {
    gram: &'a [f64],
    p: usize,
    /// `sqrt(diag(G))`
    scales: Vec<f64>,
    status: Vec<Status>,
    active: Vec<usize>,
    signs: Vec<f64>,
    /// `L⁻¹ [G_A, xy_A, s]` for `G_AA = L L'`: one row of length `p + 2` per active variable.
    /// Its active columns are `L'` itself.
    factor: Vec<f64>,
    e: Vec<f64>,
    a: Vec<f64>,
    u: Vec<f64>,
    d: Vec<f64>,
    lambda: f64,
}

impl<'a> Lars<'a> {
    /// `gram` is symmetric, positive semidefinite and row-major.
    pub fn new(gram: ArrayView2<'a, f64>) -> Self {
        let p = gram.nrows();
        Self {
            scales: gram.diag().iter().map(|v| v.sqrt()).collect(),
            gram: gram.to_slice().expect("a row-major matrix"),
            p,
            status: vec![Status::Free; p],
            active: Vec::with_capacity(p),
            signs: Vec::with_capacity(p),
            factor: Vec::new(),
            e: vec![0.0; p],
            a: vec![0.0; p],
            u: vec![0.0; p],
            d: vec![0.0; p],
            lambda: 0.0,
        }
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
        let (count, last) = match sparsity {
            Sparsity::Count(count) => (count, 0.0),
            Sparsity::Penalty(alpha) => (usize::MAX, 0.5 * alpha),
        };
        out.fill(0.0);
        let mut started = false;
        self.follow(xy, control, |lars, knot, event| {
            if started && lars.active.len() > count {
                return false;
            }
            started = !lars.active.is_empty();
            lars.write(knot.max(last), out);
            let full = lars.active.len() >= count && !matches!(event, Event::Leave(_));
            !full && knot > last
        })
    }

    /// Calls `visit(alpha, solution)` at every knot.
    pub fn trace(
        &mut self,
        xy: &[f64],
        control: &Control,
        mut visit: impl FnMut(f64, &[f64]),
    ) -> Result<()> {
        let mut solution = vec![0.0; self.p];
        self.follow(xy, control, |lars, knot, _| {
            lars.write(knot, &mut solution);
            visit(2.0 * knot, &solution);
            true
        })
    }

    /// Calls `at_knot` at the end of each step of positive length, for as long as it returns true.
    fn follow(
        &mut self,
        xy: &[f64],
        control: &Control,
        mut at_knot: impl FnMut(&Self, f64, Event) -> bool,
    ) -> Result<()> {
        self.status.fill(Status::Free);
        self.active.clear();
        self.signs.clear();
        self.factor.clear();
        self.e.copy_from_slice(xy);
        self.a.fill(0.0);
        self.lambda = f64::INFINITY;
        for _ in 0..100 * (self.p + 10) {
            control.check()?;
            let (knot, event) = self.next_event();
            if let Event::Enter(j) = event
                && self.variance_left(j) <= DEPENDENT * self.gram[j * self.p + j]
            {
                self.status[j] = Status::Dependent;
                continue;
            }
            if knot < self.lambda && !at_knot(self, knot, event) {
                return Ok(());
            }
            self.lambda = knot;
            match event {
                Event::Enter(j) => self.enter(j, xy[j]),
                Event::Leave(position) => self.leave(position),
                Event::End => return Ok(()),
            }
            self.back_substitute();
        }
        Err(Error::Numerical("The LASSO path"))
    }

    /// The next knot. Among events at the current knot the lowest variable goes first: that is
    /// Murty's least-index rule, which resolves ties without cycling.
    fn next_event(&self) -> (f64, Event) {
        let fit = self.factor.chunks_exact(self.p + 2).map(|row| row[self.p].powi(2));
        let noise = NOISE * fit.sum::<f64>().sqrt();
        let mut best = (0.0, self.p, Event::End);
        let mut offer = |knot: f64, j: usize, event: Event| {
            let knot = if knot >= self.lambda * (1.0 - TIE) { self.lambda } else { knot };
            if knot > best.0 || (knot == best.0 && knot > 0.0 && j < best.1) {
                best = (knot, j, event);
            }
        };
        for j in 0..self.p {
            let (e, slack) = (self.e[j].abs(), 1.0 - self.e[j].signum() * self.a[j]);
            if self.status[j] == Status::Free && e > noise * self.scales[j] && slack > 0.0 {
                offer(e / slack, j, Event::Enter(j));
            }
        }
        for (position, &j) in self.active.iter().enumerate() {
            let (u, d) = (self.u[position], self.d[position]);
            if self.signs[position] * u * self.scales[j] < -noise && u * d > 0.0 {
                offer(u / d, j, Event::Leave(position));
            }
        }
        (best.0, best.2)
    }

    fn variance_left(&self, j: usize) -> f64 {
        let explained = self.factor.chunks_exact(self.p + 2).map(|row| row[j] * row[j]);
        self.gram[j * self.p + j] - explained.sum::<f64>()
    }

    /// The Cholesky update.
    fn enter(&mut self, j: usize, xy: f64) {
        let (p, sign) = (self.p, self.e[j].signum());
        let scale = 1.0 / self.variance_left(j).sqrt();
        let end = self.factor.len();
        self.factor.extend_from_slice(&self.gram[j * p..][..p]);
        self.factor.extend([xy, sign]);
        let (earlier, new) = self.factor.split_at_mut(end);
        for row in earlier.chunks_exact(p + 2) {
            axpy(new, -row[j], row);
        }
        new.iter_mut().for_each(|v| *v *= scale);
        axpy(&mut self.e, -new[p], new);
        axpy(&mut self.a, new[p + 1], new);
        self.status[j] = Status::Active;
        self.active.push(j);
        self.signs.push(sign);
    }

    /// The Cholesky downdate: Givens rotations move the leaving variable to the last row.
    fn leave(&mut self, position: usize) {
        let (p, width) = (self.p, self.p + 2);
        let leaving = self.active.remove(position);
        self.signs.remove(position);
        for (index, &j) in self.active.iter().enumerate().skip(position) {
            let (upper, lower) = self.factor[index * width..][..2 * width].split_at_mut(width);
            let radius = upper[j].hypot(lower[j]);
            let (cos, sin) = (upper[j] / radius, lower[j] / radius);
            for (x, y) in upper.iter_mut().zip(lower) {
                (*x, *y) = (cos * *x + sin * *y, cos * *y - sin * *x);
            }
        }
        let end = self.active.len() * width;
        let last = &self.factor[end..];
        axpy(&mut self.e, last[p], last);
        axpy(&mut self.a, -last[p + 1], last);
        self.factor.truncate(end);
        for (j, status) in self.status.iter_mut().enumerate() {
            if j == leaving || *status == Status::Dependent {
                *status = Status::Free;
            }
        }
    }

    fn back_substitute(&mut self) {
        for (i, row) in self.factor.chunks_exact(self.p + 2).enumerate().rev() {
            let (mut u, mut d) = (row[self.p], row[self.p + 1]);
            for (later, &j) in self.active.iter().enumerate().skip(i + 1).rev() {
                u -= row[j] * self.u[later];
                d -= row[j] * self.d[later];
            }
            let scale = 1.0 / row[self.active[i]];
            (self.u[i], self.d[i]) = (u * scale, d * scale);
        }
    }

    /// The solution at `lambda`. Coefficients that vanish there are exactly zero.
    fn write(&self, lambda: f64, out: &mut [f64]) {
        out.fill(0.0);
        for (position, &j) in self.active.iter().enumerate() {
            let value = self.u[position] - lambda * self.d[position];
            if self.signs[position] * value > TIE * self.u[position].abs() {
                out[j] = value;
            }
        }
    }
}
