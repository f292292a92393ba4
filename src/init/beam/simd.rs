//! Operations on single-precision columns, which are padded to whole vectors.

use pulp::Simd;

use crate::kernel::{F32_LANES as LANES, Isa};

/// `y += factor * x`
#[inline(always)]
pub fn axpy<S: Simd>(simd: S, y: &mut [f32], factor: f64, x: &[f32]) {
    let factor = simd.splat_f32s(factor as f32);
    for (y, &x) in S::as_mut_simd_f32s(y).0.iter_mut().zip(S::as_simd_f32s(x).0) {
        *y = simd.mul_add_e_f32s(factor, x, *y);
    }
}

#[inline(always)]
pub fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f64 {
    // Several running sums, so that no addition waits for the last.
    let (a, a_rest) = S::as_simd_f32s(a).0.as_chunks::<4>();
    let (b, b_rest) = S::as_simd_f32s(b).0.as_chunks::<4>();
    let mut sums = [simd.splat_f32s(0.0); 4];
    for (a, b) in a.iter().zip(b) {
        for k in 0..4 {
            sums[k] = simd.mul_add_e_f32s(a[k], b[k], sums[k]);
        }
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        sums[0] = simd.mul_add_e_f32s(a, b, sums[0]);
    }
    let total = simd.add_f32s(simd.add_f32s(sums[0], sums[1]), simd.add_f32s(sums[2], sums[3]));
    f64::from(simd.reduce_sum_f32s(total))
}

/// The mean of the first `n` values. The padding becomes zero.
#[inline(always)]
pub fn mean<S: Simd>(simd: S, values: &mut [f32], n: usize) -> f64 {
    values[n..].fill(0.0);
    let mut total = simd.splat_f32s(0.0);
    for &value in S::as_simd_f32s(values).0 {
        total = simd.add_f32s(total, value);
    }
    f64::from(simd.reduce_sum_f32s(total)) / n as f64
}

/// The sum of products, in double precision.
pub fn exact_dot(a: &[f32], b: &[f32]) -> f64 {
    Isa::best().run(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
                for lane in 0..LANES {
                    sums[lane] += f64::from(a[lane]) * f64::from(b[lane]);
                }
            }
            sums.iter().sum()
        },
    )
}

/// The sum of the squared correlations of `y` with `others` of the same length.
pub fn overlap(y: &[f32], others: &[Vec<f32>]) -> f64 {
    others.iter().map(|other| exact_dot(y, other).powi(2)).sum::<f64>() / exact_dot(y, y).powi(2)
}
