//! Choosing supports by Wald tests, and the standard errors of the loadings that are kept.

use ndarray::{Array2, Axis, aview1};
use rayon::prelude::*;

use super::{Pruned, dropped_only_noise, eliminate};
use crate::Result;
use crate::ica::{Component, Inflation, Joint, ROUGH};
use crate::linalg::{Orthonormal, gram, mul, polar_factor, row};

#[derive(Clone, Default)]
pub struct Errors {
    /// Of each loading on the support.
    pub standard: Vec<f64>,
    /// The positions of those that are worth their price even so.
    pub firm: Vec<usize>,
}

/// The sampling covariance of each component's loadings, were none held at zero.
struct Uncertainty {
    /// Each component's variance toward a Gaussian direction, times the number of rows.
    noises: Vec<f64>,
    /// The loadings of the nearest uncorrelated components.
    loadings: Array2<f64>,
    /// The inverse covariance of the columns, outside those.
    outside: Array2<f64>,
    n_rows: f64,
}

impl Uncertainty {
    /// Without `inflations`, the rows are independent.
    fn new(joint: &Joint<'_>, inflations: &[Inflation]) -> Result<Self> {
        let (frame, point) = (joint.rows.frame, &joint.point);
        let parts = joint.densities.par_iter().zip(&point.histograms).zip(&joint.spans);
        let noises = parts.enumerate().map(|(i, ((density, histogram), span))| {
            density.noise(
                histogram,
                span.support.len() - 1,
                inflations.get(i).copied().unwrap_or_default(),
            )
        });
        let noises = noises.collect();
        let directions = polar_factor(point.directions.view())?;
        let outside = Array2::eye(frame.mean.len()) - gram(directions.view());
        let outside = gram(frame.loadings(outside.view()).view());
        Ok(Self {
            noises,
            loadings: frame.loadings(directions.view()),
            outside,
            n_rows: frame.n_rows,
        })
    }

    /// Toward another component the variance is less than `noise`, as that one resists too.
    fn covariance(&self, index: usize) -> Array2<f64> {
        let own = self.noises[index];
        let mut toward: Vec<f64> =
            self.noises.iter().map(|other| (other + 1.0) / (own + other + 1.0)).collect();
        toward[index] = 0.0;
        let scaled = &self.loadings * &aview1(&toward).insert_axis(Axis(1));
        (mul(scaled.t(), self.loadings.view()) + &self.outside) * (own / self.n_rows)
    }
}

impl Joint<'_> {
    /// Revises the supports and refits, until they are stable. `counts` fixes their sizes, and
    /// `price` decides the others. A component that comes to repeat an earlier one is dropped.
    ///
    /// Tests start from the unrestricted Newton step, so a column can come back as well as go.
    pub fn select(mut self, counts: &[Option<usize>], price: f64) -> Result<Self> {
        let (frame, p) = (self.rows.frame, self.rows.frame.mean.len());
        let count = |index: usize| counts[index.min(counts.len() - 1)];
        for _ in 0..3 {
            if (0..self.spans.len())
                .all(|i| count(i) == Some(p) && self.spans[i].support.len() == p)
            {
                break;
            }
            let (uncertainty, all) =
                (Uncertainty::new(&self, &[])?, frame.loadings(self.unrestricted().view()));
            let choose = |index: usize| {
                self.rows.control.check()?;
                let (all, covariance) = (row(&all, index), uncertainty.covariance(index));
                let now = &self.spans[index].support;
                Ok(match count(index) {
                    None => Pruned::at_price(all, &covariance, now, price),
                    count => Pruned::best(all, &covariance, now, count, price),
                })
            };
            let mut pruned: Vec<Pruned> =
                (0..all.nrows()).into_par_iter().map(choose).collect::<Result<_>>()?;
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
            let size: usize = chosen.iter().map(|component| component.support.len()).sum();
            let before: usize = self.spans.iter().map(|span| span.support.len()).sum();
            // An unchanged component stays where it is.
            for (new, old) in chosen
                .iter_mut()
                .zip(self.components())
                .filter(|(new, old)| new.support == old.support)
            {
                *new = old;
            }
            let directions = frame.directions(Component::matrix(&chosen, p).view());
            let distinct = Orthonormal::default().add_new(&directions, p, 0.99);
            self = Joint::new(
                self.rows,
                &Vec::from_iter(distinct.into_iter().map(|i| chosen[i].clone())),
            )?;
            self.ascend(ROUGH)?;
            // Another round pays only if the fit now has markedly more or less freedom.
            if 20 * size.abs_diff(before) < size && size > 20 {
                break;
            }
        }
        Ok(self)
    }

    /// The only component, on `count` of the frame's columns or else on those that are worth their
    /// `price`. These columns were picked from many, so no joint test would find the others to be noise.
    pub fn pruned(&self, count: Option<usize>, price: f64) -> Result<Component> {
        let (component, covariance) =
            (self.components().remove(0), Uncertainty::new(self, &[])?.covariance(0));
        let goes = |size, loss, _| count.map_or(loss < price, |count| size > count);
        let pruned = Pruned::new(&component.loadings, &covariance, &[], goes);
        Ok(Component::on(&pruned.support, |j| pruned.loadings[j], &component.density))
    }

    /// For each component, of the loadings on its support: the direction's error, and that of
    /// scaling to unit variance.
    pub fn errors(&self, inflations: &[Inflation], price: f64) -> Result<Vec<Errors>> {
        let uncertainty = Uncertainty::new(self, inflations)?;
        let of_component = |(index, component): (usize, Component)| {
            self.rows.control.check()?;
            let (mut covariance, size) = (uncertainty.covariance(index), component.support.len());
            // Eliminating the other columns leaves the covariance given the support.
            let mut marks = vec![0.0; covariance.nrows()];
            component.support.iter().for_each(|&j| marks[j] = f64::INFINITY);
            eliminate(&mut marks, &mut covariance, &[], |left, _| left > size);
            let histogram = &self.point.histograms[index];
            let fourth = histogram.mean(|j| histogram.grid.node(j).powi(4));
            let scaling =
                inflations[index].scale * (fourth - 1.0).max(0.0) / (4.0 * uncertainty.n_rows);
            let error =
                |(&j, b): (&usize, &f64)| (covariance[(j, j)].max(0.0) + scaling * b * b).sqrt();
            let standard = component.support.iter().zip(&component.loadings).map(error).collect();
            let within =
                covariance.select(Axis(0), &component.support).select(Axis(1), &component.support);
            let goes = |_, loss, _| inflations[index].turn > 1.0 && loss < price;
            let firm = Pruned::new(
                &component.loadings,
                &within.as_standard_layout().into_owned(),
                &[],
                goes,
            )
            .support;
            Ok(Errors { standard, firm })
        };
        self.components().into_par_iter().enumerate().map(of_component).collect()
    }
}
