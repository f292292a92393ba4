//! The active set of the LASSO path, and the Cholesky factor that follows it.
//!
//! With active set `A`, signs `s` and `λ = alpha / 2`, the solution is `u - λ d`, where
//! `u = G_AA⁻¹ xy_A` and `d = G_AA⁻¹ s`, and the correlations are `e + λ a`, where
//! `e = xy - G u` and `a = G d`.

use std::sync::Arc;

use ndarray::ArrayView2;

/// Vectors over all variables are padded to whole blocks, which compile to SIMD instructions.
pub type Block = [f64; 8];

pub fn blocks(values: impl IntoIterator<Item = f64>, p: usize, padding: f64) -> Vec<Block> {
    let mut blocks = vec![[padding; 8]; p.div_ceil(8)];
    blocks.as_flattened_mut().iter_mut().zip(values).for_each(|(out, value)| *out = value);
    blocks
}

/// An active variable, and its row of the triangular systems in `G_AA = L L'`.
#[derive(Clone, Copy)]
pub struct Member {
    pub variable: usize,
    pub sign: f64,
    pub u: f64,
    pub d: f64,
    pub inverse_pivot: f64,
    /// `L⁻¹ xy_A` and `L⁻¹ s`
    forward: [f64; 2],
}

/// Once it has grown to its largest size, this allocates nothing.
#[derive(Clone)]
pub struct ActiveSet {
    gram: Arc<[Block]>,
    width: usize,
    pub members: Vec<Member>,
    /// `L⁻¹ G_A`, one row per member. Its active columns are `L'` itself.
    factor: Vec<Block>,
    /// The column of `factor` for the variable last given to `variance_left`.
    column: Vec<f64>,
    pub e: Vec<Block>,
    pub a: Vec<Block>,
    /// The sum of squares that entering variables have explained: the scale of rounding errors.
    pub fit: f64,
    /// The row of `factor` that last entered or left, and the rotations that moved it out.
    pub moved: Vec<Block>,
    pub rotations: Vec<(f64, f64)>,
}

impl ActiveSet {
    pub fn new(gram: ArrayView2<'_, f64>) -> Self {
        let p = gram.nrows();
        let rows = gram.rows().into_iter().flat_map(|row| blocks(row.iter().copied(), p, 0.0));
        Self {
            gram: rows.collect(),
            width: p.div_ceil(8),
            members: Vec::with_capacity(p),
            factor: Vec::new(),
            column: Vec::with_capacity(p),
            e: blocks([], p, 0.0),
            a: blocks([], p, 0.0),
            fit: 0.0,
            moved: Vec::new(),
            rotations: Vec::new(),
        }
    }

    pub fn reset(&mut self, xy: &[f64]) {
        self.members.clear();
        self.factor.clear();
        self.e.as_flattened_mut()[..xy.len()].copy_from_slice(xy);
        self.a.fill([0.0; 8]);
        self.fit = 0.0;
    }

    /// The variance of variable `j` that the members do not explain.
    #[inline(always)]
    pub fn variance_left(&mut self, j: usize) -> f64 {
        let (factor, stride) = (self.factor.as_flattened(), 8 * self.width);
        let mut variance = self.gram.as_flattened()[j * stride + j];
        self.column.clear();
        for i in 0..self.members.len() {
            let value = factor[i * stride + j];
            self.column.push(value);
            variance -= value * value;
        }
        variance
    }

    /// The Cholesky update, straight after `variance_left(j)` gave `variance`.
    #[inline(always)]
    pub fn enter(&mut self, j: usize, variance: f64) {
        let inverse_pivot = 1.0 / variance.sqrt();
        let (e, a) = (self.e.as_flattened()[j], self.a.as_flattened()[j]);
        let sign = 1f64.copysign(e);
        let forward = [e * inverse_pivot, (sign - a) * inverse_pivot];
        // Several blocks at a time keep independent sums in flight.
        let grouped = self.width / 4 * 4;
        for b in (0..grouped).step_by(4) {
            self.extend_factor::<4>(j, b, inverse_pivot, forward);
        }
        for b in grouped..self.width {
            self.extend_factor::<1>(j, b, inverse_pivot, forward);
        }
        self.fit += forward[0] * forward[0];
        self.members.push(Member { variable: j, sign, u: 0.0, d: 0.0, inverse_pivot, forward });
        self.moved.clear();
        self.moved.extend(&self.factor[self.factor.len() - self.width..]);
    }

    /// Appends `N` blocks of the entering row, from block `b`, and updates the correlations there.
    #[inline(always)]
    fn extend_factor<const N: usize>(
        &mut self,
        j: usize,
        b: usize,
        inverse_pivot: f64,
        forward: [f64; 2],
    ) {
        let mut new: [Block; N] = *self.gram[j * self.width + b..].first_chunk().expect("N blocks");
        for (i, &share) in self.column.iter().enumerate() {
            for (new, earlier) in new.iter_mut().zip(&self.factor[i * self.width + b..][..N]) {
                add_multiple(new, -share, earlier);
            }
        }
        for ((new, e), a) in new.iter_mut().zip(&mut self.e[b..b + N]).zip(&mut self.a[b..b + N]) {
            new.iter_mut().for_each(|v| *v *= inverse_pivot);
            add_multiple(e, -forward[0], new);
            add_multiple(a, forward[1], new);
        }
        self.factor.extend(new);
    }

    /// The Cholesky downdate: Givens rotations move the leaving member to the last row.
    #[inline(always)]
    pub fn leave(&mut self, position: usize) {
        let width = self.width;
        let mut leaving = self.members.remove(position).forward;
        self.rotations.clear();
        for (index, member) in self.members.iter_mut().enumerate().skip(position) {
            let (upper, lower) = self.factor[index * width..][..2 * width].split_at_mut(width);
            let (x, y) =
                (upper.as_flattened()[member.variable], lower.as_flattened()[member.variable]);
            member.inverse_pivot = 1.0 / (x * x + y * y).sqrt();
            let (cos, sin) = (x * member.inverse_pivot, y * member.inverse_pivot);
            self.rotations.push((cos, sin));
            for (upper, lower) in upper.iter_mut().zip(lower) {
                (*upper, *lower) = rotate(cos, sin, *upper, *lower);
            }
            (member.forward, leaving) = rotate(cos, sin, leaving, member.forward);
        }
        let end = self.members.len() * width;
        for (b, last) in self.factor[end..].iter().enumerate() {
            add_multiple(&mut self.e[b], leaving[0], last);
            add_multiple(&mut self.a[b], -leaving[1], last);
        }
        self.moved.clear();
        self.moved.extend(self.factor.drain(end..));
    }

    /// Takes `L⁻¹ xy_A` for another right-hand side.
    pub fn set_forward(&mut self, forward: &[f64]) {
        self.members.iter_mut().zip(forward).for_each(|(member, &value)| member.forward[0] = value);
    }

    /// Brings each member's `u` and `d` up to date.
    #[inline(always)]
    pub fn back_substitute(&mut self) {
        for i in (0..self.members.len()).rev() {
            let row = self.factor[i * self.width..][..self.width].as_flattened();
            let (member, later) = self.members[i..].split_first_mut().expect("i is in range");
            let [mut u, mut d] = member.forward;
            for other in later.iter().rev() {
                u -= row[other.variable] * other.u;
                d -= row[other.variable] * other.d;
            }
            (member.u, member.d) = (u * member.inverse_pivot, d * member.inverse_pivot);
        }
    }
}

#[inline(always)]
pub fn add_multiple(y: &mut Block, factor: f64, x: &Block) {
    for (y, x) in y.iter_mut().zip(*x) {
        *y += factor * x;
    }
}

#[inline(always)]
pub fn rotate<const N: usize>(
    cos: f64,
    sin: f64,
    mut x: [f64; N],
    mut y: [f64; N],
) -> ([f64; N], [f64; N]) {
    for (x, y) in x.iter_mut().zip(&mut y) {
        (*x, *y) = (cos * *x + sin * *y, cos * *y - sin * *x);
    }
    (x, y)
}
