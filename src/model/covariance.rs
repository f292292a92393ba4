//! The sampling covariance of each component's loadings, were none held at zero.
//!
//! It is the sandwich of Pham and Garat (1997). Toward an independent Gaussian direction, a component with the
//! score `ψ` has the variance `v / n`, where `v = Var(ψ - y E[ψ y]) / (E[ψ y] - E[ψ'])²`. Toward another component
//! it is `vᵢ (vⱼ + 1) / (vᵢ + vⱼ + 1) / n`, which is less, as that one resists the rotation too. Different spectra
//! lower both.

use ndarray::{Array2, Axis, aview1};
use rayon::prelude::*;

use super::Point;
use crate::Result;
use crate::density::{Density, Inflation};
use crate::linalg::{gram, polar_factor};
use crate::table::Whitening;

/// It gives the matrix of the component at a position.
pub type SamplingCovariance<'a> = Box<dyn Fn(usize) -> Array2<f64> + Sync + 'a>;

/// Serial dependence multiplies each `v` by its inflation, and weakens what the spectra say too.
pub fn sandwich<'a>(
    whitening: &Whitening,
    point: &Point,
    densities: &'a [Density],
    sizes: &[usize],
    inflations: &[Inflation],
) -> Result<SamplingCovariance<'a>> {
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
    Ok(Box::new(move |index| {
        let (own, filter, inflation) =
            (variances[index], &densities[index].filter, inflations[index].direction);
        let variance = |(&other, density): (&f64, &Density)| {
            let (back, distance) =
                (density.filter.variance_of(filter), filter.distance(&density.filter));
            let shapes = own + other + 1.0;
            back * (other + 1.0) / (shapes + distance.max(0.0) / inflation * (shapes + own * other))
        };
        let mut toward = Vec::from_iter(variances.iter().zip(densities).map(variance));
        toward[index] = 0.0;
        let scaled = &loadings * &aview1(&toward).sqrt().insert_axis(Axis(1));
        let factor = 1.0 / (1.0 + (filter.variance_of_noise() - 1.0) / inflation * (own + 1.0));
        (gram(scaled.view()) + &outside * factor) * (own / n)
    }))
}
