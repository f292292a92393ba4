//! The Hessian that independent components would have, which preconditions the ascent
//! (Ablin, Cardoso and Gramfort 2018).

use ndarray::{Array2, Axis, Zip, aview1};
use rayon::prelude::*;

use crate::density::{Density, Histogram};
use crate::linalg::mul;

/// Two Gaussian directions can turn freely, so the Hessian's eigenvalues are raised to this.
const MIN_CURVATURE: f64 = 0.02;
/// No turn among Gaussian components with one spectrum changes anything, so this curvature holds them still.
const HELD: f64 = 1e14;

/// Turning `i` toward `j` is coupled only to turning `j` toward `i`, through the block `[[hᵢⱼ, 1], [1, hⱼᵢ]]`.
/// Here `hᵢⱼ` is the information in the density of `i`, times the variance of `j` under the filter of `i`.
pub struct Hessian {
    pub toward: Array2<f64>,
    /// The curvature of each component toward white Gaussian noise.
    pub outside: Vec<f64>,
    /// The greatest curvature of each component, toward any direction.
    pub greatest: Vec<f64>,
}

impl Hessian {
    pub fn new(densities: &[Density], histograms: &[Histogram]) -> Self {
        let pairs = densities.par_iter().zip(histograms).with_min_len(8);
        let own = pairs.map(|(density, histogram)| density.information(histogram).curvature);
        let (own, k) = (own.collect::<Vec<_>>(), densities.len());
        let (mut toward, mut greatest) = (Array2::zeros((k, k)), Vec::new());
        let mut outside = Vec::new();
        for (i, Density { filter, is_tied, .. }) in densities.iter().enumerate() {
            let white = filter.variance_of_noise();
            outside.push((own[i] * white + (white - 1.0)).max(MIN_CURVATURE));
            greatest.push((1.0 + own[i].abs()) * white);
            for (j, Density { filter: other, .. }) in densities[..i].iter().enumerate() {
                let (there, back) = (filter.variance_of(other), other.variance_of(filter));
                // The eigenvalues are those on a scale where the filters weigh both turns alike.
                let (both, ratio) = ((there * back).sqrt(), (there / back).sqrt());
                let (a, b) = ((1.0 + own[i]) * both, (1.0 + own[j]) * both);
                let least = 0.5 * (a + b - ((a - b) * (a - b) + 4.0).sqrt());
                let is_held = *is_tied && densities[j].is_tied && filter == other;
                let raise = if is_held { HELD } else { (MIN_CURVATURE - least).max(0.0) };
                (toward[(i, j)], toward[(j, i)]) = ((a + raise) * ratio, (b + raise) / ratio);
            }
        }
        Self { toward, outside, greatest }
    }

    /// The Newton step.
    pub fn solve(
        &self,
        gradient: &Array2<f64>,
        directions: &Array2<f64>,
        duals: &Array2<f64>,
    ) -> Array2<f64> {
        let within = |h: (f64, f64), own: f64, other: f64| (h.1 * own - other) / (h.0 * h.1 - 1.0);
        self.map(gradient, (directions, duals), within, |c| 1.0 / c)
    }

    /// The fall in the gradient that a step causes.
    pub fn times(
        &self,
        step: &Array2<f64>,
        directions: &Array2<f64>,
        duals: &Array2<f64>,
    ) -> Array2<f64> {
        self.map(step, (duals, directions), |h, own, other| h.0 * own + other, |c| c)
    }

    /// Changes the coordinates of each pair by `within`, and scales each part outside the components by `factor`.
    fn map(
        &self,
        rows: &Array2<f64>,
        (basis, duals): (&Array2<f64>, &Array2<f64>),
        within: impl Fn((f64, f64), f64, f64) -> f64,
        factor: impl Fn(f64) -> f64,
    ) -> Array2<f64> {
        let (parts, h) = (mul(rows.view(), basis.t()), &self.toward);
        let changed = Array2::from_shape_fn(parts.dim(), |(i, j)| match i == j {
            true => 0.0,
            false => within((h[(i, j)], h[(j, i)]), parts[(i, j)], parts[(j, i)]),
        });
        let mut image = mul(changed.view(), basis.view());
        if basis.nrows() < basis.ncols() {
            let factors = aview1(&self.outside).mapv(factor).insert_axis(Axis(1));
            image += &((rows - mul(parts.view(), duals.view())) * factors);
        }
        image
    }
}

/// The `x` for which `times(x)` is nearly `target`, by conjugate gradients (Hestenes and Stiefel 1952).
/// `guess` is a rough inverse.
pub fn conjugate_gradients(
    target: &Array2<f64>,
    times: impl Fn(&Array2<f64>) -> Array2<f64>,
    guess: impl Fn(&Array2<f64>) -> Array2<f64>,
    max_steps: usize,
) -> Array2<f64> {
    let (mut x, mut rest) = (Array2::zeros(target.dim()), target.clone());
    let mut direction = guess(&rest);
    let (mut size, mut gained) = (inner(&rest, &direction), 0.0);
    for step in 1..=max_steps {
        let image = times(&direction);
        let length = size / inner(&direction, &image);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        x.scaled_add(length, &direction);
        if step == max_steps {
            break;
        }
        rest.scaled_add(-length, &image);
        gained += length * size;
        let next = guess(&rest);
        let before = std::mem::replace(&mut size, inner(&rest, &next));
        if size < 1e-3 * gained {
            break;
        }
        direction = next + direction * (size / before);
    }
    x
}

fn inner(a: &Array2<f64>, b: &Array2<f64>) -> f64 {
    Zip::from(a).and(b).fold(0.0, |sum, a, b| sum + a * b)
}
