//! Vectors over all variables, laid out for SIMD.

use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use pulp::Simd;

use crate::kernel::F64_LANES;

pub const BLOCK: usize = F64_LANES;

/// It fills one cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Block([f64; BLOCK]);

/// Values in whole blocks.
#[derive(Clone, Default)]
pub struct Padded(Vec<Block>);

impl Padded {
    /// At least `length` values, of which those not given are `padding`.
    pub fn new(values: impl IntoIterator<Item = f64>, length: usize, padding: f64) -> Self {
        let mut padded = Self(vec![Block([padding; BLOCK]); length.div_ceil(BLOCK)]);
        padded.iter_mut().zip(values).for_each(|(out, value)| *out = value);
        padded
    }

    #[inline(always)]
    pub fn grow_to(&mut self, length: usize) {
        self.0.resize(self.0.len().max(length.div_ceil(BLOCK)), Block::zeroed());
    }

    #[inline(always)]
    pub fn vectors<S: Simd>(&self) -> &[S::f64s] {
        cast_slice(&self.0)
    }

    #[inline(always)]
    pub fn vectors_mut<S: Simd>(&mut self) -> &mut [S::f64s] {
        cast_slice_mut(&mut self.0)
    }
}

impl Deref for Padded {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        cast_slice(&self.0)
    }
}

impl DerefMut for Padded {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        cast_slice_mut(&mut self.0)
    }
}
