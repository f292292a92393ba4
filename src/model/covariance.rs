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

pub struct SamplingCovariance<'a> {
    densities: &'a [Density],
    /// `v`, for each component.
    variances: Vec<f64>,
    /// The factor that serial dependence has in each. It weakens what the spectra say too.
    inflations: Vec<f64>,
    /// The loadings of the components or, without lags, of the nearest uncorrelated ones.
    loadings: Array2<f64>,
    /// The inverse covariance of the columns, outside those.
    outside: Array2<f64>,
    n_rows: f64,
}

impl<'a> SamplingCovariance<'a> {
    pub fn new(
        whitening: &Whitening,
        point: &Point,
        densities: &'a [Density],
        sizes: &[usize],
        inflations: &[Inflation],
    ) -> Result<Self> {
        let inflation = |i: usize| inflations.get(i).copied().unwrap_or_default();
        let variance =
            |i: usize| densities[i].sandwich(&point.histograms[i], sizes[i] - 1, inflation(i));
        let directions = polar_factor(point.directions.view())?;
        let outside = Array2::eye(whitening.mean.len()) - gram(directions.view());
        // With filters, a rotation toward one component may be a thousand times as sure as that toward the next.
        // It must be toward that one exactly.
        let directions =
            if Density::have_lags(densities) { &point.directions } else { &directions };
        Ok(Self {
            densities,
            variances: (0..densities.len()).into_par_iter().map(variance).collect(),
            inflations: (0..densities.len()).map(|i| inflation(i).direction).collect(),
            loadings: whitening.loadings(directions.view()),
            outside: gram(whitening.loadings(outside.view()).view()),
            n_rows: whitening.n_rows,
        })
    }

    /// Of one component. This inverts the blocks of the `Hessian`, with the information `1 + 1 / v` in each density.
    pub fn of(&self, index: usize) -> Array2<f64> {
        let (own, filter) = (self.variances[index], &self.densities[index].filter);
        let inflation = self.inflations[index];
        let variance = |(&other, density): (&f64, &Density)| {
            let (back, distance) =
                (density.filter.variance_of(filter), filter.distance(&density.filter));
            let shapes = own + other + 1.0;
            back * (other + 1.0) / (shapes + distance.max(0.0) / inflation * (shapes + own * other))
        };
        let mut toward: Vec<f64> =
            self.variances.iter().zip(self.densities).map(variance).collect();
        toward[index] = 0.0;
        let scaled = &self.loadings * &aview1(&toward).sqrt().insert_axis(Axis(1));
        let outside = 1.0 / (1.0 + (filter.variance_of_noise() - 1.0) / inflation * (own + 1.0));
        (gram(scaled.view()) + &self.outside * outside) * (own / self.n_rows)
    }
}
