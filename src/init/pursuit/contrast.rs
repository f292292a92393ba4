//! The smooth measures of non-Gaussianity that the dense search climbs, and one step up them.

use std::sync::LazyLock;

use ndarray::Array2;

use crate::data::rows::{Sums, Whitened};
use crate::density::{Grid, Histogram, Spline, TILTED, TILTS, orthonormal_terms};
use crate::linalg::{axpy, dot, row, row_mut};
use crate::{Control, Result};

/// Functions, orthonormal under the Gaussian, for which half the sum of squared means approximates
/// the negentropy (Hyvärinen 1998). They are tabulated on the default grid.
pub struct Contrast(Vec<Vec<f64>>);

/// The pursuit climbs this. With few rows for each column, a narrower contrast would stall at chance bumps in
/// the bulk.
pub static BROAD: LazyLock<Contrast> = LazyLock::new(|| Contrast::smooth(8.0));
/// The restarts climb this. It gives less weight to far rows, which may have misled the pursuit.
pub static NARROW: LazyLock<Contrast> = LazyLock::new(|| Contrast::smooth(2.0));

/// The tilts of the density. It ranks directions better, but is too rough to climb.
pub static FULL: LazyLock<Contrast> =
    LazyLock::new(|| Contrast((3..TILTS).map(|k| TILTED.term(k)).collect()));

impl Contrast {
    /// One function for light tails and one for skewness, so it has few poor maxima. The first grows as a
    /// logarithm once the square of a value passes the `knee`.
    fn smooth(knee: f64) -> Self {
        let terms = orthonormal_terms(|y| {
            [1.0, y, y * y, (y * y / knee).ln_1p(), y * (-0.5 * y * y).exp()]
        });
        Self((3..5).map(|k| terms.iter().map(|node| node[k]).collect()).collect())
    }

    /// The term that is positive for light tails and negative for heavy ones, of a smooth contrast.
    pub fn tails(&self) -> &[f64] {
        &self.0[0]
    }

    pub fn of(&self, histogram: &Histogram) -> f64 {
        self.0.iter().map(|term| 0.5 * histogram.mean_of(term).powi(2)).sum()
    }

    /// The function whose mean has the gradient of the contrast.
    pub fn tangent(&self, histogram: &Histogram) -> Spline {
        let mut values = vec![0.0; self.0[0].len()];
        self.0.iter().for_each(|term| axpy(&mut values, histogram.mean_of(term), term));
        Spline::new(Grid::default(), values)
    }
}

/// On the grid of the contrasts.
pub fn histograms(
    data: &Whitened,
    directions: &Array2<f64>,
    control: &Control,
) -> Result<Vec<Histogram>> {
    let grids = vec![Grid::default(); directions.nrows()];
    Ok(Sums::of(data.view(), directions.view(), &grids, None, control)?.histograms)
}

/// One fixed-point step of each direction up the mean of its spline `g`: `w ← E[g'(y) z] - E[g''(y)] w`
/// (Hyvärinen 1999). Returns the histograms before it.
pub fn step(
    data: &Whitened,
    directions: &mut Array2<f64>,
    splines: &[Spline],
    max_turn: f64,
    control: &Control,
) -> Result<Vec<Histogram>> {
    let (grids, all) = (vec![Grid::default(); splines.len()], Vec::from_iter(splines));
    let sums = Sums::of(data.view(), directions.view(), &grids, Some(&all), control)?;
    for (index, (histogram, spline)) in sums.histograms.iter().zip(splines).enumerate() {
        let (gradient, direction) = (row(&sums.products, index), row_mut(directions, index));
        let along = dot(direction, gradient);
        let across = (dot(gradient, gradient) - along * along).max(f64::MIN_POSITIVE).sqrt();
        // Newton's step, unless that would turn by an angle whose tangent is over `max_turn`.
        let length = 1.0
            / (along - histogram.total() * histogram.mean(|j| spline.second_derivative(j)))
                .max(across / max_turn);
        direction.iter_mut().for_each(|v| *v *= 1.0 - length * along);
        axpy(direction, length, gradient);
    }
    Ok(sums.histograms)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, relative_error, sources};

    #[test]
    fn the_tangent_gives_the_gradient_of_the_contrast() {
        let (data, control) = (
            Whitened { values: sources(2000, 3, 2, 0).mapv(|v| v as f32), weights: None },
            Control::default(),
        );
        let direction = gaussian(1, 3, 1) * 0.5;
        let seen = |w: &Array2<f64>| histograms(&data, w, &control).unwrap().remove(0);
        let tangent = BROAD.tangent(&seen(&direction));
        let sums =
            Sums::of(data.view(), direction.view(), &[tangent.grid], Some(&[&tangent]), &control);
        let differences = Array2::from_shape_fn((1, 3), |at| {
            let unit = Array2::from_shape_fn((1, 3), |own| f64::from(own == at));
            let [up, down] = [3e-3, -3e-3].map(|h| BROAD.of(&seen(&(&direction + &unit * h))));
            (up - down) / 6e-3
        });
        assert!(relative_error(&(sums.unwrap().products / 2000.0), &differences) < 2e-3);
    }
}
