//! The smooth measure of non-Gaussianity that the dense search climbs, and its pass over the rows.
//!
//! It has one term for the tails, `-log(1 + y² / knee)`, and one for skewness, `-y / (1 + y² / knee)`, so it has few
//! poor maxima. Each is made orthonormal to 1, `y` and `y²` under the Gaussian. Half the sum of their squared means
//! then approximates the negentropy (Hyvärinen 1998).

use std::ops::Range;

use ndarray::{Array2, s};

use crate::data::rows::Whitened;
use crate::density::Shape;
use crate::kernel::{F32_LANES as LANES, Isa};
use crate::linalg::{axpy, dot, product, row, row_mut};
use crate::parallel::reduce_blocks;
use crate::{Control, Result};

/// A number for the tails, positive if they are heavy, and one for skewness, positive if it is to the right.
pub type Terms = [f64; 2];

/// Twice the negentropy that the means of the terms show.
pub fn strength([tails, skewness]: &Terms) -> f64 {
    tails * tails + skewness * skewness
}

pub struct Contrast<'a> {
    pub data: &'a Whitened,
    knee: f64,
    /// Under the Gaussian, the mean of the first term and the deviations of both.
    offset: f64,
    scales: Terms,
    pub control: &'a Control,
}

/// What a pass finds along each direction `w`, for a weighted sum `G` of the terms.
pub struct Slopes {
    pub means: Vec<Terms>,
    /// `E[G'(y) z]`, less its part along `w`.
    pub gradient: Array2<f64>,
    /// `E[y G'(y) - G''(y)]`, toward an independent direction (Hyvärinen 1999).
    pub curvatures: Vec<f64>,
}

impl<'a> Contrast<'a> {
    pub fn new(data: &'a Whitened, knee: f64, control: &'a Control) -> Self {
        let mean = |of: &dyn Fn(f64) -> f64| {
            let nodes = (-20..=20).map(|j| 0.4 * f64::from(j));
            nodes.map(|y| 0.4 * of(y) * (-0.5 * y * y).exp()).sum::<f64>()
                / std::f64::consts::TAU.sqrt()
        };
        let (even, odd) = (|y: f64| (y * y / knee).ln_1p(), |y: f64| y / (1.0 + y * y / knee));
        let offset = mean(&even);
        let variances = [
            mean(&|y| (even(y) - offset).powi(2))
                - 0.5 * mean(&|y| even(y) * (y * y - 1.0)).powi(2),
            mean(&|y| odd(y).powi(2)) - mean(&|y| y * odd(y)).powi(2),
        ];
        Self { data, knee, offset, scales: variances.map(f64::sqrt), control }
    }

    pub fn n_rows(&self) -> f64 {
        self.data.values.nrows() as f64
    }

    /// The density whose likelihood has the same maxima as the terms with these `weights`.
    pub fn shape(&self, weights: Terms) -> Shape {
        Shape::Smooth { knee: self.knee, factors: self.factors(weights) }
    }

    fn factors(&self, [tails, skewness]: Terms) -> [f64; 2] {
        [-tails / self.scales[0], -skewness / self.scales[1]]
    }

    /// Of the terms, along directions of unit length.
    pub fn means(&self, directions: &Array2<f64>) -> Result<Vec<Terms>> {
        Ok(self.pass(directions, None)?.0)
    }

    /// Each direction has its own `weights` of the terms.
    pub fn slopes(&self, directions: &Array2<f64>, weights: &[Terms]) -> Result<Slopes> {
        let (means, mut gradient, mut curvatures) = self.pass(directions, Some(weights))?;
        for (i, curvature) in curvatures.iter_mut().enumerate() {
            let (gradient, direction) = (row_mut(&mut gradient, i), row(directions, i));
            let along = dot(gradient, direction);
            axpy(gradient, -along, direction);
            *curvature = along - *curvature;
        }
        Ok(Slopes { means, gradient, curvatures })
    }

    /// The means of the terms, of `G'(y) z` and of `G''(y)`.
    fn pass(
        &self,
        directions: &Array2<f64>,
        weights: Option<&[Terms]>,
    ) -> Result<(Vec<Terms>, Array2<f64>, Vec<f64>)> {
        let (z, n, directions) = (&self.data.values, self.n_rows(), directions.mapv(|v| v as f32));
        let of_block = |rows: Range<usize>| {
            self.control.check()?;
            let z = z.slice(s![rows, ..]);
            let (mut y, mut sums) =
                (product(directions.view(), z.t()), Array2::zeros((directions.nrows(), 3)));
            Isa::best().run(
                #[inline(always)]
                || {
                    for i in 0..y.nrows() {
                        let factors = self.factors(weights.map_or([0.0; 2], |all| all[i]));
                        let factors = factors.map(|v| v as f32);
                        let own = to_slopes(row_mut(&mut y, i), self.knee as f32, factors);
                        row_mut(&mut sums, i).copy_from_slice(&own);
                    }
                },
            );
            Ok((weights.map(|_| product(y.view(), z)).unwrap_or_default(), sums))
        };
        self.control.add_pass();
        let (products, sums): (Array2<f32>, Array2<f64>) =
            reduce_blocks(0..z.nrows(), Whitened::block_rows(z.nrows()), &of_block, &|a, b| {
                (a.0 + b.0, a.1 + b.1)
            })?;
        let means = sums
            .rows()
            .into_iter()
            .map(|own| [(self.offset - own[0] / n) / self.scales[0], -own[1] / n / self.scales[1]]);
        Ok((means.collect(), products.mapv(|v| f64::from(v) / n), (&sums.column(2) / n).to_vec()))
    }
}

/// Replaces each value by the slope of `G = a log(1 + y² / knee) + b y / (1 + y² / knee)`. Returns the sums of that
/// logarithm, of that fraction and of `G''`.
///
/// The logarithms are summed as a product, whose exponent is kept apart. So the loop vectorises.
#[inline(always)]
fn to_slopes(values: &mut [f32], knee: f32, [a, b]: [f32; 2]) -> [f64; 3] {
    const ONE: u32 = 1f32.to_bits();
    let (narrowing, a) = (1.0 / knee, 2.0 * a / knee);
    let (mut exponents, mut mantissas) = ([0u32; LANES], [1f32; LANES]);
    let (mut fractions, mut bends) = ([0f32; LANES], [0f32; LANES]);
    let (whole, rest) = values.as_chunks_mut::<LANES>();
    let mut last = [0.0; LANES];
    last[..rest.len()].copy_from_slice(rest);
    for part in [whole, std::slice::from_mut(&mut last)] {
        for values in part {
            for lane in 0..LANES {
                let y = values[lane];
                let wide = 1.0 + y * y * narrowing;
                let bits = (mantissas[lane] * wide).to_bits();
                exponents[lane] += (bits - ONE) >> 23;
                mantissas[lane] = f32::from_bits(bits & 0x7f_ffff | ONE);
                let bell = 1.0 / wide;
                let (fraction, slope) = (y * bell, bell * (2.0 * bell - 1.0));
                fractions[lane] += fraction;
                bends[lane] +=
                    a * slope + 2.0 * b * narrowing * fraction * bell * (1.0 - 4.0 * bell);
                values[lane] = a * fraction + b * slope;
            }
        }
    }
    rest.copy_from_slice(&last[..rest.len()]);
    let exponent = f64::from(exponents.iter().sum::<u32>());
    let [fractions, bends] = [fractions, bends].map(|own| f64::from(own.iter().sum::<f32>()));
    [
        exponent * std::f64::consts::LN_2 + mantissas.map(f64::from).iter().product::<f64>().ln(),
        fractions,
        // The padding has only this.
        bends - f64::from(a) * (LANES - rest.len()) as f64,
    ]
}

#[cfg(test)]
mod tests {
    use ndarray::Axis;

    use super::*;
    use crate::linalg::normalise_rows;
    use crate::testing::{gaussian, relative_error};

    #[test]
    fn the_terms_of_gaussian_rows_are_standard() {
        let (n, control) = (1001, Control::default());
        let mut values = gaussian(n, 900, 1);
        values -= &values.mean_axis(Axis(0)).unwrap();
        values /= &values.std_axis(Axis(0), 0.0);
        let data = Whitened { values: values.mapv(|v| v as f32), weights: None };
        let means = Contrast::new(&data, 4.0, &control).means(&Array2::eye(900)).unwrap();
        for term in 0..2 {
            let square = means.iter().map(|own| own[term].powi(2)).sum::<f64>() * n as f64 / 900.0;
            assert!((square - 1.0).abs() < 0.15, "{square}");
        }
    }

    #[test]
    fn the_slopes_are_the_derivatives_of_the_means() {
        let control = Control::default();
        for n in [7, 16, 2003] {
            let values = gaussian(n, 3, 1).mapv(|v| v.exp() as f32 - 1.6);
            let data = Whitened { values, weights: None };
            let (contrast, mut w) = (Contrast::new(&data, 3.0, &control), gaussian(1, 3, 2));
            normalise_rows(&mut w);
            let slopes = contrast.slopes(&w, &[[0.7, -0.4]]).unwrap();
            let value = |w: &Array2<f64>| dot(&contrast.means(w).unwrap()[0], &[0.7, -0.4]);
            let differences = Array2::from_shape_fn((1, 3), |at| {
                let unit = Array2::from_shape_fn((1, 3), |own| f64::from(own == at));
                (value(&(&w + &unit * 1e-2)) - value(&(&w - &unit * 1e-2))) / 2e-2
            });
            let along = (&differences * &w).sum();
            assert!(relative_error(&slopes.gradient, &(differences - &w * along)) < 2e-3);

            let shifted = |h: f64| {
                let values = &data.values + &(&w * h).mapv(|v| v as f32);
                let data = Whitened { values, weights: None };
                dot(&Contrast::new(&data, 3.0, &control).means(&w).unwrap()[0], &[0.7, -0.4])
            };
            let bend = (shifted(0.05) + shifted(-0.05) - 2.0 * shifted(0.0)) / 0.05f64.powi(2);
            assert!((slopes.curvatures[0] - along + bend).abs() < 0.02, "{n}");
        }
    }
}
