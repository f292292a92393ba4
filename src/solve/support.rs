//! Choosing supports by Wald tests, and the standard errors of the loadings that are kept.

use ndarray::{Array1, Array2, Axis, aview1};
use rayon::prelude::*;

use super::ascent::{JointFit, ROUGH};
use crate::Result;
use crate::density::{Density, Inflation};
use crate::linalg::{Orthonormal, gram, mul, polar_factor, row};
use crate::model::Component;
use crate::select::{Pruned, dropped_only_noise, eliminate, have_real_zeros};

#[derive(Clone, Default)]
pub struct StandardErrors {
    /// The standard error of each loading that `Component::on_columns` gives.
    pub standard: Array1<f64>,
    /// The positions in the support of the loadings that are worth their price, serial dependence allowed
    /// for.
    pub firm: Vec<usize>,
}

/// The sampling covariance of each component's loadings, were none held at zero.
struct SamplingCovariance<'a> {
    densities: &'a [Density],
    /// Each component's variance toward a Gaussian direction, times the number of rows.
    noises: Vec<f64>,
    /// The factor that serial dependence has in each. It weakens what the spectra say too.
    inflations: Vec<f64>,
    /// The loadings of the components or, without lags, of the nearest uncorrelated ones.
    loadings: Array2<f64>,
    /// The inverse covariance of the columns, outside those.
    outside: Array2<f64>,
    n_rows: f64,
}

impl<'a> SamplingCovariance<'a> {
    /// Without `inflations`, the rows are independent.
    fn new(joint: &'a JointFit<'_>, inflations: &[Inflation]) -> Result<Self> {
        let (whitening, point) = (joint.rows.whitening, &joint.point);
        let inflation = |i: usize| inflations.get(i).copied().unwrap_or_default();
        let parts = joint.densities.par_iter().zip(&point.histograms).zip(&joint.spans);
        let noises = parts.enumerate().map(|(i, ((density, histogram), span))| {
            density.noise(histogram, span.support.len() - 1, inflation(i))
        });
        let noises = noises.collect();
        let directions = polar_factor(point.directions.view())?;
        let outside = Array2::eye(whitening.mean.len()) - gram(directions.view());
        let outside = gram(whitening.loadings(outside.view()).view());
        // With filters, a turn toward one component may be a thousand times as sure as that toward the next.
        // It must be toward that one exactly.
        let directions = if joint.rows.series.is_some() { &point.directions } else { &directions };
        Ok(Self {
            densities: &joint.densities,
            noises,
            inflations: (0..joint.spans.len()).map(|i| inflation(i).turn).collect(),
            loadings: whitening.loadings(directions.view()),
            outside,
            n_rows: whitening.n_rows,
        })
    }

    /// Toward another component the variance is less than toward noise, as that one resists too. Both are the
    /// inverse of `Hessian`, with the information `1 + 1 / noise` in each density.
    fn covariance(&self, index: usize) -> Array2<f64> {
        let (own, filter) = (self.noises[index], &self.densities[index].filter);
        let inflation = self.inflations[index];
        let variance = |(&other, density): (&f64, &Density)| {
            let (back, apart) =
                (density.filter.variance_of(filter), filter.distance(&density.filter));
            let shapes = own + other + 1.0;
            back * (other + 1.0) / (shapes + apart.max(0.0) / inflation * (shapes + own * other))
        };
        let mut toward: Vec<f64> = self.noises.iter().zip(self.densities).map(variance).collect();
        toward[index] = 0.0;
        let scaled = &self.loadings * &aview1(&toward).sqrt().insert_axis(Axis(1));
        let outside = 1.0 / (1.0 + (filter.variance_of_noise() - 1.0) / inflation * (own + 1.0));
        (gram(scaled.view()) + &self.outside * outside) * (own / self.n_rows)
    }
}

impl JointFit<'_> {
    /// Revises the supports and refits, until they are stable. `counts` fixes their sizes, and
    /// `penalty` decides the others. A component that comes to repeat an earlier one is dropped.
    ///
    /// Tests start from the unrestricted Newton step, so a column can come back as well as go.
    pub fn select(mut self, counts: &[Option<usize>], penalty: f64) -> Result<Self> {
        let (whitening, p) = (self.rows.whitening, self.rows.whitening.mean.len());
        let count = |index: usize| counts[index.min(counts.len() - 1)];
        for _ in 0..3 {
            if (0..self.spans.len())
                .all(|i| count(i) == Some(p) && self.spans[i].support.len() == p)
            {
                break;
            }
            let (uncertainty, all) = (
                SamplingCovariance::new(&self, &[])?,
                whitening.loadings(self.unrestricted().view()),
            );
            let choose = |index: usize| {
                self.rows.control.check()?;
                let (all, covariance) = (row(&all, index), uncertainty.covariance(index));
                Ok(match count(index) {
                    None => Pruned::penalised(all, &covariance, penalty),
                    count => Pruned::down_to(all, &covariance, count, penalty),
                })
            };
            let mut pruned: Vec<Pruned> =
                (0..all.nrows()).into_par_iter().map(choose).collect::<Result<_>>()?;
            if self.rows.series.is_some() {
                let free = Vec::from_iter((0..pruned.len()).filter(|&i| count(i).is_none()));
                let evidence = |&i: &usize| {
                    pruned[i].evidence(&uncertainty.covariance(i), whitening.covariance.diag())
                };
                let are_real = have_real_zeros(&free.par_iter().map(evidence).collect::<Vec<_>>());
                for (i, _) in free.into_iter().zip(are_real).filter(|pair| !pair.1) {
                    pruned[i] = Pruned::dense(row(&all, i));
                }
            }
            // A component that keeps most columns drops too few to test, so those are tested together.
            let in_doubt = |i: &usize| count(*i).is_none() && !pruned[*i].is_sparse();
            let in_doubt: Vec<usize> = (0..pruned.len()).filter(in_doubt).collect();
            if !dropped_only_noise(in_doubt.iter().map(|&i| &pruned[i])) {
                in_doubt.into_iter().for_each(|i| pruned[i] = Pruned::dense(row(&all, i)));
            }
            let component = |(pruned, density): (&Pruned, _)| {
                Component::on(&pruned.support, |j| pruned.loadings[j], density)
            };
            let mut chosen: Vec<Component> =
                pruned.iter().zip(&self.densities).map(component).collect();
            if chosen.iter().zip(&self.spans).all(|(new, old)| new.support == old.support) {
                break;
            }
            // An unchanged component stays where it is.
            for (new, old) in chosen
                .iter_mut()
                .zip(self.components())
                .filter(|(new, old)| new.support == old.support)
            {
                *new = old;
            }
            let directions = Component::directions(&chosen, whitening);
            let distinct = Orthonormal::default().add_new(&directions, p, 0.99);
            self = JointFit::new(
                self.rows,
                &Vec::from_iter(distinct.into_iter().map(|i| chosen[i].clone())),
            )?;
            self.ascend(ROUGH)?;
        }
        Ok(self)
    }

    /// The only component, on `count` of the frame's columns or else on those that are worth their
    /// `penalty`. These columns were picked from many, so no joint test would find the others to be noise.
    pub fn pruned(&self, count: Option<usize>, penalty: f64) -> Result<Component> {
        let (component, covariance) =
            (self.components().remove(0), SamplingCovariance::new(self, &[])?.covariance(0));
        let pruned = Pruned::down_to(&component.loadings, &covariance, count, penalty);
        Ok(Component::on(&pruned.support, |j| pruned.loadings[j], &component.density))
    }

    /// For each component, of the loadings on its support: the direction's error, and that of
    /// scaling to unit variance. With `axes`, they are of the loadings on the axes' columns.
    pub fn errors(
        &self,
        inflations: &[Inflation],
        penalty: f64,
        axes: Option<&Array2<f64>>,
    ) -> Result<Vec<StandardErrors>> {
        let uncertainty = SamplingCovariance::new(self, inflations)?;
        let of_component = |(index, component): (usize, Component)| {
            self.rows.control.check()?;
            let (mut covariance, size) = (uncertainty.covariance(index), component.support.len());
            // Eliminating the other columns leaves the covariance given the support.
            let mut marks = vec![0.0; covariance.nrows()];
            component.support.iter().for_each(|&j| marks[j] = f64::INFINITY);
            eliminate(&mut marks, &mut covariance, &[], |left, _| left > size);
            let support = &component.support;
            let within =
                Array2::from_shape_fn((size, size), |(a, b)| covariance[(support[a], support[b])]);
            let turning = match axes.map(|axes| axes.select(Axis(0), &component.support)) {
                Some(axes) => (mul(within.view(), axes.view()) * axes).sum_axis(Axis(0)),
                None => within.diag().to_owned(),
            };
            let fourth = self.point.histograms[index].fourth_moment();
            let scaling =
                inflations[index].scale * (fourth - 1.0).max(0.0) / (4.0 * uncertainty.n_rows);
            let standard =
                (turning.mapv(|v| v.max(0.0)) + component.on_columns(axes).pow2() * scaling).sqrt();
            let goes = |_, loss, _| inflations[index].turn > 1.0 && loss < penalty;
            let firm = Pruned::new(&component.loadings, &within, goes).support;
            Ok(StandardErrors { standard, firm })
        };
        self.components().into_par_iter().enumerate().map(of_component).collect()
    }
}
