//! The entropy of a sample under the best law of a small family, and its derivatives.
//!
//! For `t = y / σ` with `σ² = E y²`, an asymmetric Laplace law with both scales fitted has the entropy
//! `log σ + log(R + √(R² - m²))` up to a constant, where `R = E |t|` and `m = E t`. Here `|t|` is smoothed to
//! `√(t² + width²)`. Light tails get the law `exp(-y⁴)`, with the entropy `¼ log E (y - E y)⁴`. Both are measured
//! from their values for a Gaussian sample.

use crate::kernel::Isa;
use crate::statistics::chi2_quadrature;

/// Long enough that the compiler takes it for a loop to vectorise, and does not unroll it first.
const LANES: usize = 64;

#[derive(Debug, Clone, Copy)]
pub struct Family {
    width: f64,
    /// The factor on the part of the entropy that is not Gaussian.
    gain: f64,
    /// Whether it has the skewed and the light-tailed laws too.
    is_free: bool,
    /// `R` for a Gaussian.
    gaussian: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Entropy {
    pub value: f64,
    /// The means of the score `ψ = -(log density)'` and of its derivative.
    pub slope: f64,
    pub curvature: f64,
    /// The mean square before the shift.
    pub square: f64,
}

/// The means of `N` terms of each value, each of which also gives a number for `out`. Lanes let the compiler
/// vectorise without reordering anything itself.
#[inline(always)]
fn means<const N: usize>(
    values: &[f64],
    out: &mut [f64],
    terms: impl Fn(f64) -> ([f64; N], f64),
) -> [f64; N] {
    let mut sums = [[0.0; LANES]; N];
    for (values, out) in values.chunks(LANES).zip(out.chunks_mut(LANES)) {
        for lane in 0..values.len().min(out.len()).min(LANES) {
            let own;
            (own, out[lane]) = terms(values[lane]);
            for t in 0..N {
                sums[t][lane] += own[t];
            }
        }
    }
    sums.map(|lanes| lanes.iter().sum::<f64>() / values.len() as f64)
}

impl Family {
    pub fn new(width: f64, gain: f64, is_free: bool) -> Self {
        let gaussian =
            chi2_quadrature(1).iter().map(|(x, mass)| mass * (x + width * width).sqrt()).sum();
        Self { width, gain, is_free, gaussian }
    }

    /// Of the sample `values + shift`. Each value is replaced by its score, which is `n` times the derivative.
    pub fn entropy(&self, values: &mut [f64], shift: f64, scratch: &mut Vec<f64>) -> Entropy {
        let mut entropy = None;
        scratch.resize(values.len(), 0.0);
        Isa::best().run(
            #[inline(always)]
            || entropy = Some(self.inlined(values, shift, scratch)),
        );
        entropy.expect("the closure has run")
    }

    #[inline(always)]
    fn inlined(&self, values: &mut [f64], shift: f64, signs: &mut [f64]) -> Entropy {
        let [mean, square] = means(
            values,
            signs,
            #[inline(always)]
            |y| ([y, y * y], 0.0),
        );
        let factor = (square + shift * (2.0 * mean + shift)).sqrt().recip();
        let smoothing = self.width * self.width;
        let [size, inverse, cubed, third, fourth, sign] = means(
            values,
            signs,
            #[inline(always)]
            |y| {
                let (t, centred) = ((y + shift) * factor, y - mean);
                let root = (t * t + smoothing).sqrt();
                let (inverse, cube) = (1.0 / root, centred * centred * centred);
                (
                    [root, inverse, inverse * inverse * inverse, cube, cube * centred, t * inverse],
                    t * inverse,
                )
            },
        );
        let m = if self.is_free { (mean + shift) * factor } else { 0.0 };
        let root = (size * size - m * m).sqrt();
        let heavy = self.gain * ((size + root) / (2.0 * self.gaussian)).ln() - factor.ln();
        let light = 0.25 * (fourth / 3.0).ln();
        if self.is_free && light < heavy {
            values.iter_mut().for_each(|y| *y = ((*y - mean).powi(3) - third) / fourth);
            return Entropy {
                value: light,
                slope: 0.0,
                curvature: 3.0 * (square - mean * mean) / fourth,
                square,
            };
        }
        // In t, the score is `a sign + b + c t`. The last term is that of σ.
        let (a, b) = (self.gain / root, -self.gain * m / (root * (size + root)));
        let c = 1.0 - a * (size - smoothing * inverse) - b * m;
        for (y, sign) in values.iter_mut().zip(&*signs) {
            *y = (a * *sign + b + c * (*y + shift) * factor) * factor;
        }
        let slope = (a * sign + b + c * (mean + shift) * factor) * factor;
        Entropy {
            value: heavy,
            slope,
            curvature: (a * smoothing * cubed + c) * factor * factor,
            square,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn scores_are_the_derivatives_of_the_entropy() {
        let family = Family::new(0.3, 2.0, true);
        // Heavy and skewed, and then light.
        for shape in [f64::exp, f64::tanh] {
            let sample = gaussian(1, 131, 0).mapv(shape).row(0).to_vec();
            let value = |mut sample: Vec<f64>, shift| {
                family.entropy(&mut sample, shift, &mut Vec::new()).value
            };
            let mut scores = sample.clone();
            let entropy = family.entropy(&mut scores, -0.2, &mut Vec::new());
            for i in [0, 64, 130] {
                let moved = |step: f64| {
                    Vec::from_iter(
                        sample.iter().enumerate().map(|(m, y)| y + step * f64::from(m == i)),
                    )
                };
                let slope = (value(moved(1e-5), -0.2) - value(moved(-1e-5), -0.2)) / 2e-5;
                assert!((131.0 * slope - scores[i]).abs() < 1e-6);
            }
            let slope = (value(sample.clone(), -0.2 + 1e-5) - value(sample, -0.2 - 1e-5)) / 2e-5;
            assert!((slope - entropy.slope).abs() < 1e-7);
        }
    }

    #[test]
    fn a_gaussian_sample_has_the_logarithm_of_its_scale() {
        for light in [false, true] {
            let mut sample = (gaussian(1, 100_000, 1) * 3.0).row(0).to_vec();
            let entropy = Family::new(0.3, 1.0, light).entropy(&mut sample, 0.0, &mut Vec::new());
            assert!((entropy.value - 3f64.ln()).abs() < 0.01);
        }
    }
}
