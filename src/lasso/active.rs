//! The active set of the LASSO path, and the Cholesky factor that follows it.
//!
//! With active set `A`, signs `s` and `λ = alpha / 2`, the solution is `u - λ d`, where
//! `u = G_AA⁻¹ xy_A` and `d = G_AA⁻¹ s`, and the correlations are `e + λ a`, where
//! `e = xy - G u` and `a = G d`.

use std::sync::Arc;

use ndarray::ArrayView2;
use pulp::Simd;

/// Vectors over all variables are padded to whole blocks, which any SIMD width divides. No product is
/// fused, so all widths give the same bits.
pub type Block = [f64; 8];

pub fn blocks(values: impl IntoIterator<Item = f64>, p: usize, padding: f64) -> Vec<Block> {
    let mut blocks = vec![[padding; 8]; p.div_ceil(8)];
    blocks.as_flattened_mut().iter_mut().zip(values).for_each(|(out, value)| *out = value);
    blocks
}

#[inline(always)]
pub fn vectors<S: Simd>(blocks: &[Block]) -> &[S::f64s] {
    S::as_simd_f64s(blocks.as_flattened()).0
}

#[inline(always)]
pub fn vectors_mut<S: Simd>(blocks: &mut [Block]) -> &mut [S::f64s] {
    S::as_mut_simd_f64s(blocks.as_flattened_mut()).0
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
    /// The part of `L` below the diagonal, one row per member.
    lower: Vec<Block>,
    /// What is left of the two right-hand sides in a back substitution.
    rests: [Vec<Block>; 2],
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
            lower: Vec::new(),
            rests: [blocks([], p, 0.0), blocks([], p, 0.0)],
            column: Vec::with_capacity(p),
            e: blocks([], p, 0.0),
            a: blocks([], p, 0.0),
            fit: 0.0,
            moved: blocks([], p, 0.0),
            rotations: Vec::new(),
        }
    }

    pub fn reset(&mut self, xy: &[f64]) {
        self.members.clear();
        self.factor.clear();
        self.lower.clear();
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
    pub fn enter<S: Simd>(&mut self, simd: S, j: usize, variance: f64) {
        let inverse_pivot = 1.0 / variance.sqrt();
        let (e, a) = (self.e.as_flattened()[j], self.a.as_flattened()[j]);
        let sign = 1f64.copysign(e);
        let forward = [e * inverse_pivot, (sign - a) * inverse_pivot];
        // Several vectors at a time keep independent sums in flight.
        let length = vectors::<S>(&self.moved).len();
        for first in (0..length / 4 * 4).step_by(4) {
            self.new_row::<S, 4>(simd, j, first, inverse_pivot);
        }
        for first in length / 4 * 4..length {
            self.new_row::<S, 1>(simd, j, first, inverse_pivot);
        }
        add_multiple(simd, &mut self.e, -forward[0], &self.moved);
        add_multiple(simd, &mut self.a, forward[1], &self.moved);
        self.factor.extend_from_slice(&self.moved);
        let start = self.lower.len();
        self.lower.resize(start + self.width, [0.0; 8]);
        self.lower[start..].as_flattened_mut()[..self.column.len()].copy_from_slice(&self.column);
        self.fit += forward[0] * forward[0];
        self.members.push(Member { variable: j, sign, u: 0.0, d: 0.0, inverse_pivot, forward });
    }

    /// Writes `N` vectors of the entering row to `moved`.
    #[inline(always)]
    fn new_row<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        j: usize,
        first: usize,
        inverse_pivot: f64,
    ) {
        let (factor, length) = (vectors::<S>(&self.factor), vectors::<S>(&self.moved).len());
        let mut new: [S::f64s; N] =
            *vectors::<S>(&self.gram)[j * length + first..].first_chunk().expect("N vectors");
        for (&share, earlier) in self.column.iter().zip(factor.chunks_exact(length)) {
            for (new, &earlier) in new.iter_mut().zip(&earlier[first..first + N]) {
                *new = simd.add_f64s(*new, simd.mul_f64s(simd.splat_f64s(-share), earlier));
            }
        }
        for (out, new) in vectors_mut::<S>(&mut self.moved)[first..first + N].iter_mut().zip(new) {
            *out = simd.mul_f64s(new, simd.splat_f64s(inverse_pivot));
        }
    }

    /// The Cholesky downdate: Givens rotations move the leaving member to the last row.
    #[inline(always)]
    pub fn leave<S: Simd>(&mut self, simd: S, position: usize) {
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
            (member.forward, leaving) = rotate(cos, sin, leaving, member.forward);
            let (cos, sin) = (simd.splat_f64s(cos), simd.splat_f64s(sin));
            for (x, y) in vectors_mut::<S>(upper).iter_mut().zip(vectors_mut::<S>(lower)) {
                (*x, *y) = (
                    simd.add_f64s(simd.mul_f64s(cos, *x), simd.mul_f64s(sin, *y)),
                    simd.sub_f64s(simd.mul_f64s(cos, *y), simd.mul_f64s(sin, *x)),
                );
            }
        }
        let end = self.members.len() * width;
        self.moved.copy_from_slice(&self.factor[end..]);
        add_multiple(simd, &mut self.e, leaving[0], &self.moved);
        add_multiple(simd, &mut self.a, -leaving[1], &self.moved);
        self.factor.truncate(end);

        self.lower.drain(position * width..(position + 1) * width);
        for (index, member) in self.members.iter().enumerate().skip(position) {
            let row = self.lower[index * width..][..width].as_flattened_mut();
            for (k, value) in row[..index].iter_mut().enumerate().skip(position) {
                *value = self.factor.as_flattened()[8 * k * width + member.variable];
            }
            row[index] = 0.0;
        }
    }

    /// Takes `L⁻¹ xy_A` for another right-hand side.
    pub fn set_forward(&mut self, forward: &[f64]) {
        self.members.iter_mut().zip(forward).for_each(|(member, &value)| member.forward[0] = value);
    }

    /// Brings each member's `u` and `d` up to date.
    #[inline(always)]
    pub fn back_substitute<S: Simd>(&mut self, simd: S) {
        let [u, d] = &mut self.rests;
        for (i, member) in self.members.iter().enumerate() {
            [u.as_flattened_mut()[i], d.as_flattened_mut()[i]] = member.forward;
        }
        for (i, member) in self.members.iter_mut().enumerate().rev() {
            member.u = u.as_flattened()[i] * member.inverse_pivot;
            member.d = d.as_flattened()[i] * member.inverse_pivot;
            let row = &self.lower[i * self.width..][..i.div_ceil(8)];
            add_multiple(simd, u, -member.u, row);
            add_multiple(simd, d, -member.d, row);
        }
    }
}

#[inline(always)]
pub fn add_multiple<S: Simd>(simd: S, y: &mut [Block], factor: f64, x: &[Block]) {
    let factor = simd.splat_f64s(factor);
    for (y, &x) in vectors_mut::<S>(y).iter_mut().zip(vectors::<S>(x)) {
        *y = simd.add_f64s(*y, simd.mul_f64s(factor, x));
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
