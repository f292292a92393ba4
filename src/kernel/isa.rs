//! The instruction sets that the kernels are compiled for, chosen at run time.

use pulp::{Simd, WithSimd};

/// The values in the widest SIMD vector, of 512 bits. Data padded to a multiple of this fills whole vectors
/// under every instruction set.
pub const F64_LANES: usize = 8;
pub const F32_LANES: usize = 2 * F64_LANES;

/// An instruction set that this processor is known to support.
#[derive(Debug, Clone, Copy)]
pub enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable,
    /// The lanes and tiles of AVX-512 in scalar code, so that any processor tests their edges.
    #[cfg(test)]
    Emulated512,
}

impl Isa {
    /// Every path this processor can run, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Self::Neon),
            Some(Self::Portable),
            #[cfg(test)]
            Some(Self::Emulated512),
        ]
        .into_iter()
        .flatten()
    }

    pub fn best() -> Self {
        Self::available().next().unwrap_or(Self::Portable)
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            Self::Portable => "portable",
            #[cfg(test)]
            Self::Emulated512 => "emulated",
        }
    }

    /// As `dispatch`, for a closure marked `#[inline(always)]`. pulp would call it through a function that is
    /// not inlined, and so is compiled for no particular processor.
    pub(crate) fn run<T>(self, work: impl FnMut() -> T) -> T {
        struct Work<F>(F);
        impl<T, F: FnMut() -> T> WithSimd for Work<F> {
            type Output = T;

            #[inline(always)]
            fn with_simd<S: Simd>(mut self, _: S) -> T {
                self.0()
            }
        }
        self.dispatch(Work(work))
    }

    /// Runs `op` compiled for this instruction set. Only code that is inlined into it benefits.
    pub(crate) fn dispatch<Op: WithSimd>(self, op: Op) -> Op::Output {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => Simd::vectorize(simd, op),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => Simd::vectorize(simd, op),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => Simd::vectorize(simd, op),
            Self::Portable => Simd::vectorize(pulp::Scalar, op),
            #[cfg(test)]
            Self::Emulated512 => Simd::vectorize(pulp::Scalar512b, op),
        }
    }
}
