//! The sampling covariance of each component's loadings, were none held at zero.
//!
//! It is the sandwich of Pham and Garat (1997). Toward an independent Gaussian direction, a component with the
//! score `ψ` has the variance `v / n`, where `v = Var(ψ - y E[ψ y]) / (E[ψ y] - E[ψ'])²`. Toward another component
//! it is `vᵢ (vⱼ + 1) / (vᵢ + vⱼ + 1) / n`, which is less, as that one resists the rotation too. Different spectra
//! lower both.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::Point;
use crate::Result;
use crate::density::{Density, Inflation};
use crate::linalg::{gram, mul, polar_factor};
use crate::table::Whitening;

/// That of component `i` is `loadings' diag(towardᵢ) loadings + beyondᵢ outside`.
pub struct SamplingCovariance {
    loadings: Array2<f64>,
    toward: Array2<f64>,
    /// The inverse covariance of the columns outside the components.
    outside: Array2<f64>,
    beyond: Array1<f64>,
}

impl SamplingCovariance {
    /// The matrix of one component. It takes O(k p²), so those of all dense components would take O(p⁴).
    pub fn of(&self, index: usize) -> Array2<f64> {
        let scaled = &self.loadings * &self.toward.row(index).sqrt().insert_axis(Axis(1));
        gram(scaled.view()) + &self.outside * self.beyond[index]
    }

    /// A row for each component, with the diagonal of its matrix. With `axes`, that of its loadings on their columns.
    pub fn variances(&self, axes: Option<&Array2<f64>>) -> Array2<f64> {
        let (squares, outside) = match axes {
            None => (self.loadings.pow2(), self.outside.diag().to_owned()),
            Some(axes) => (
                mul(self.loadings.view(), axes.view()).pow2(),
                (mul(self.outside.view(), axes.view()) * axes).sum_axis(Axis(0)),
            ),
        };
        mul(self.toward.view(), squares.view())
            + &self.beyond.view().insert_axis(Axis(1)) * &outside
    }

    /// For each pair of a component and a column, that row of the component's matrix.
    pub fn rows(&self, pairs: &[(usize, usize)]) -> Array2<f64> {
        let weight =
            |(a, l): (usize, usize)| self.toward[(pairs[a].0, l)] * self.loadings[(l, pairs[a].1)];
        let weights = Array2::from_shape_fn((pairs.len(), self.toward.ncols()), weight);
        let mut rows = mul(weights.view(), self.loadings.view());
        for (mut row, &(i, j)) in rows.rows_mut().into_iter().zip(pairs) {
            row.scaled_add(self.beyond[i], &self.outside.row(j));
        }
        rows
    }
}

/// Serial dependence multiplies each `v` by its inflation, and weakens what the spectra say too.
pub fn sandwich(
    whitening: &Whitening,
    point: &Point,
    densities: &[Density],
    sizes: &[usize],
    inflations: &[Inflation],
) -> Result<SamplingCovariance> {
    let (k, n) = (densities.len(), whitening.n_rows);
    let inflations = Vec::from_iter((0..k).map(|i| inflations.get(i).copied().unwrap_or_default()));
    let variance =
        |i: usize| densities[i].sandwich(&point.histograms[i], sizes[i] - 1, inflations[i]);
    let variances: Vec<f64> = (0..k).into_par_iter().map(variance).collect();
    // The nearest uncorrelated components, and the inverse covariance of the columns outside them.
    let directions = polar_factor(point.directions.view())?;
    let outside = Array2::eye(whitening.mean.len()) - gram(directions.view());
    let outside = gram(whitening.loadings(outside.view()).view());
    // With filters, a rotation toward one component may be a thousand times as sure as that toward the next.
    // It must be toward that one exactly.
    let directions = if Density::have_lags(densities) { &point.directions } else { &directions };
    let loadings = whitening.loadings(directions.view());

    // This inverts the blocks of the `Hessian`, with the information `1 + 1 / v` in each density.
    let toward = Array2::from_shape_fn((k, k), |(i, j)| {
        let (own, other) = (variances[i], variances[j]);
        let (filter, theirs) = (&densities[i].filter, &densities[j].filter);
        let (shapes, spectra) =
            (own + other + 1.0, filter.distance(theirs).max(0.0) / inflations[i].direction);
        let share = theirs.variance_of(filter) * (other + 1.0)
            / (shapes + spectra * (shapes + own * other));
        if i == j { 0.0 } else { share * own / n }
    });
    let beyond = Array1::from_shape_fn(k, |i| {
        let spectrum = (densities[i].filter.variance_of_noise() - 1.0) / inflations[i].direction;
        variances[i] / n / (1.0 + spectrum * (variances[i] + 1.0))
    });
    Ok(SamplingCovariance { loadings, toward, outside, beyond })
}
