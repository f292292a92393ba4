//! The two precisions that the kernel works in, and their vector operations.

use bytemuck::Pod;
use pulp::Simd;

pub type Vector<T, S> = <T as Real>::Vector<S>;

pub trait Real: Pod + PartialOrd + Into<f64> + Send + Sync {
    type Vector<S: Simd>: Pod;

    /// A distance under this share of the two squared norms has lost too many digits.
    const CANCELLATION: f64;
    /// Two denominators are multiplied together, so each must lie between this and its inverse.
    /// Unchecked tiles multiply four, and keep to its square root.
    const LARGEST: f64;

    fn round(value: f64) -> Self;
    fn splat<S: Simd>(simd: S, value: Self) -> Vector<Self, S>;
    fn sum<S: Simd>(simd: S, a: Vector<Self, S>) -> Self;
    fn add<S: Simd>(simd: S, a: Vector<Self, S>, b: Vector<Self, S>) -> Vector<Self, S>;
    fn mul<S: Simd>(simd: S, a: Vector<Self, S>, b: Vector<Self, S>) -> Vector<Self, S>;
    fn div<S: Simd>(simd: S, a: Vector<Self, S>, b: Vector<Self, S>) -> Vector<Self, S>;
    fn max<S: Simd>(simd: S, a: Vector<Self, S>, b: Vector<Self, S>) -> Vector<Self, S>;
    /// `a b + c`
    fn mul_add<S: Simd>(simd: S, abc: [Vector<Self, S>; 3]) -> Vector<Self, S>;
    /// `if a < b { yes } else { no }`
    fn if_less<S: Simd>(simd: S, a_b_yes_no: [Vector<Self, S>; 4]) -> Vector<Self, S>;

    #[inline(always)]
    fn constant<S: Simd>(simd: S, value: f64) -> Vector<Self, S> {
        Self::splat(simd, Self::round(value))
    }
}

macro_rules! operations {
    ($splat:ident, $sum:ident, $mul_add:ident, $less:ident, $select:ident; $($name:ident: $op:ident),*) => {
        #[inline(always)]
        fn round(value: f64) -> Self {
            value as Self
        }
        #[inline(always)]
        fn splat<S: Simd>(simd: S, value: Self) -> Vector<Self, S> {
            simd.$splat(value)
        }
        #[inline(always)]
        fn sum<S: Simd>(simd: S, a: Vector<Self, S>) -> Self {
            simd.$sum(a)
        }
        #[inline(always)]
        fn mul_add<S: Simd>(simd: S, [a, b, c]: [Vector<Self, S>; 3]) -> Vector<Self, S> {
            simd.$mul_add(a, b, c)
        }
        #[inline(always)]
        fn if_less<S: Simd>(simd: S, [a, b, yes, no]: [Vector<Self, S>; 4]) -> Vector<Self, S> {
            simd.$select(simd.$less(a, b), yes, no)
        }
        $(#[inline(always)]
        fn $name<S: Simd>(simd: S, a: Vector<Self, S>, b: Vector<Self, S>) -> Vector<Self, S> {
            simd.$op(a, b)
        })*
    };
}

impl Real for f64 {
    type Vector<S: Simd> = S::f64s;
    const CANCELLATION: f64 = 1e-5;
    const LARGEST: f64 = 1e90;

    operations!(splat_f64s, reduce_sum_f64s, mul_add_e_f64s, less_than_f64s, select_f64s;
        add: add_f64s, mul: mul_f64s, div: div_f64s, max: max_f64s);
}

impl Real for f32 {
    type Vector<S: Simd> = S::f32s;
    const CANCELLATION: f64 = 1e-4;
    const LARGEST: f64 = 1e16;

    operations!(splat_f32s, reduce_sum_f32s, mul_add_e_f32s, less_than_f32s, select_f32s;
        add: add_f32s, mul: mul_f32s, div: div_f32s, max: max_f32s);
}
