//! Variational EM for the factor model, with a Gaussian law for each row's sources and an empirical prior for each
//! source's loadings (compare Wang and Stephens 2021).

use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use super::prior::Prior;
use super::table::Table;
use crate::linalg::{
    Cholesky, columns_of, cross, dot, invert, joined, mul, row, transposed, weighted_squares,
};
use crate::{Error, Result};

pub struct Model {
    /// The posterior means `M` of the sources, weighted.
    pub scores: Array2<f64>,
    /// Their posterior covariance `T`, which all rows share.
    pub uncertainty: Array2<f64>,
    /// The weights on the columns that gave the scores.
    pub weights: Array2<f64>,
    /// The posterior means of the loadings, from which those weights were made.
    pub shrunk: Array2<f64>,
    /// `C`, of the columns with the scores.
    pub covariances: Array2<f64>,
    /// `Σ = M'M / n + T`, the covariance of the sources, and its inverse.
    pub second_moments: Array2<f64>,
    precision: Array2<f64>,
    /// `C Σ⁻¹`, which is not shrunk.
    pub loadings: Array2<f64>,
    /// The variance of each column's noise.
    pub noise: Array1<f64>,
}

pub fn inverse(a: &Array2<f64>) -> Result<Array2<f64>> {
    Ok(Cholesky::new(a.view()).or(Err(Error::SEPARATION))?.inverse())
}

impl Model {
    /// The regression of the columns on the scores.
    fn new(
        table: &Table<'_>,
        [scores, uncertainty, weights, shrunk, covariances]: [Array2<f64>; 5],
    ) -> Result<Self> {
        let (n, k) = (table.n_rows as f64, scores.ncols() as f64);
        let second_moments = cross(scores.view(), scores.view()) / n + &uncertainty;
        let precision = inverse(&second_moments)?;
        let loadings = mul(covariances.view(), precision.view());
        let noise = table.columns.iter().enumerate().map(|(j, column)| {
            let count = n * column.observed;
            column.unexplained(dot(row(&loadings, j), row(&covariances, j))) * count
                / (count - k - 1.0).max(1.0)
        });
        let noise = noise.collect();
        Ok(Self {
            scores,
            uncertainty,
            weights,
            shrunk,
            covariances,
            second_moments,
            precision,
            loadings,
            noise,
        })
    }

    pub fn empty(table: &Table<'_>) -> Result<Self> {
        let sizes =
            [table.weights.len(), 0, table.n_columns(), table.n_columns(), table.n_columns()];
        Self::new(table, sizes.map(|size| Array2::zeros((size, 0))))
    }

    pub fn n_sources(&self) -> usize {
        self.scores.ncols()
    }

    /// With further sources, whose scores are taken as known.
    pub fn with(
        self,
        table: &Table<'_>,
        scores: &Array2<f64>,
        weights: &Array2<f64>,
        covariances: &Array2<f64>,
    ) -> Result<Self> {
        let (k, all) = (self.n_sources(), self.n_sources() + scores.ncols());
        let mut uncertainty = Array2::zeros((all, all));
        uncertainty.slice_mut(s![..k, ..k]).assign(&self.uncertainty);
        let parts = [
            joined(&self.scores, scores),
            uncertainty,
            joined(&self.weights, weights),
            joined(&self.shrunk, &Array2::zeros(weights.dim())),
            joined(&self.covariances, covariances),
        ];
        Self::new(table, parts)
    }

    /// The same scores, on a table whose cells have changed.
    pub fn regressed(self, table: &Table<'_>) -> Result<Self> {
        let covariances = table.covariances(&self.scores)?;
        Self::new(table, [self.scores, self.uncertainty, self.weights, self.shrunk, covariances])
    }

    /// With these sources only, in this order.
    pub fn select(self, table: &Table<'_>, sources: &[usize]) -> Result<Self> {
        if sources.iter().copied().eq(0..self.n_sources()) {
            return Ok(self);
        }
        let own = |a: &Array2<f64>| columns_of(a, sources);
        let uncertainty = own(&self.uncertainty.select(Axis(0), sources));
        Self::new(
            table,
            [
                own(&self.scores),
                uncertainty,
                own(&self.weights),
                own(&self.shrunk),
                own(&self.covariances),
            ],
        )
    }

    pub fn floored_noise(&self, table: &Table<'_>) -> Array1<f64> {
        self.noise.iter().zip(&table.columns).map(|(noise, column)| noise + column.floor).collect()
    }

    pub fn units(&self, table: &Table<'_>) -> Array1<f64> {
        self.noise.iter().zip(&table.columns).map(|(&noise, column)| column.unit(noise)).collect()
    }

    /// The sources that are left when the weakest is dropped while its signal to noise is below `least`. That is
    /// the ratio for its scores given those of the other sources, so of two that are alike only one goes.
    pub fn above(&self, least: f64) -> Vec<usize> {
        let (mut living, mut precision) =
            (Vec::from_iter(0..self.n_sources()), self.precision.clone());
        loop {
            let ratios = living.iter().map(|&l| precision[(l, l)] * self.uncertainty[(l, l)]);
            match ratios.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((index, ratio)) if 1.0 / ratio - 1.0 < least => {
                    let l = living.remove(index);
                    let own = precision.column(l).to_owned().insert_axis(Axis(1));
                    precision -= &(&own * &own.t() / own[(l, 0)]);
                }
                _ => return living,
            }
        }
    }

    /// The sum of each source's squared loadings, in units of the noise.
    pub fn strengths(&self, table: &Table<'_>) -> Array1<f64> {
        weighted_squares(&self.loadings, &self.floored_noise(table).recip())
    }

    /// One step: shrinks the loadings `A`, finds the posterior `T = (Σ⁻¹ + E[A'Ψ⁻¹A])⁻¹` and `M = Z Ψ⁻¹ A T` of the
    /// sources, and regresses the columns on those. The sources keep unit variance.
    pub fn step(&self, table: &mut Table<'_>) -> Result<Self> {
        let (n, deviations) = (table.n_rows as f64, self.floored_noise(table).sqrt());
        let counts = Vec::from_iter(table.columns.iter().map(|column| n * column.observed));
        // A source in each row, in units of the noise.
        let mut shrunk = transposed(&self.loadings);
        let rows =
            shrunk.as_slice_mut().expect("a row-major matrix").par_chunks_mut(table.n_columns());
        let shrink = |(l, out): (usize, &mut [f64])| {
            let error = self.precision[(l, l)];
            out.iter_mut().zip(&deviations).for_each(|(a, sd)| *a /= sd);
            let squares =
                Vec::from_iter(out.iter().zip(&counts).map(|(a, count)| a * a * count / error));
            let (prior, mut total) = (Prior::fit(&squares), 0.0);
            for ((a, square), count) in out.iter_mut().zip(squares).zip(&counts) {
                let (shrinkage, variance) = prior.posterior(square);
                *a *= shrinkage;
                total += variance / count;
            }
            total * error
        };
        let variances = Array1::from(rows.enumerate().map(shrink).collect::<Vec<_>>());
        let information = cross(shrunk.t(), shrunk.t()) + Array2::from_diag(&variances);
        let uncertainty = inverse(&(information + &self.precision))?;
        let (shrunk, deviations) = (transposed(&shrunk), deviations.insert_axis(Axis(1)));
        let weights = mul(shrunk.view(), uncertainty.view()) * deviations.recip();
        let shrunk = shrunk * deviations;

        let scores = table.judged_scores(&weights, &shrunk)?;
        table.impute(&scores, &self.loadings);
        let scores = table.weighted(scores);
        let scales = (weighted_squares(&scores, &Array1::from_elem(scores.nrows(), 1.0 / n))
            + uncertainty.diag())
        .sqrt();
        let (scores, weights, shrunk) =
            (scores * scales.recip(), weights * scales.recip(), shrunk * &scales);
        let uncertainty = uncertainty / &scales / scales.view().insert_axis(Axis(1));
        let covariances = table.covariances(&scores)?;
        Self::new(table, [scores, uncertainty, weights, shrunk, covariances])
    }

    /// The same fit, with the scores `M turn`, and these scaled to unit variance.
    pub fn turned(self, table: &Table<'_>, turn: &Array2<f64>) -> Result<Self> {
        let squeezed =
            |a: &Array2<f64>, turn: &Array2<f64>| mul(turn.t(), mul(a.view(), turn.view()).view());
        let turn = turn / &squeezed(&self.second_moments, turn).diag().sqrt();
        let [scores, weights, covariances] =
            [self.scores, self.weights, self.covariances].map(|a| mul(a.view(), turn.view()));
        let shrunk = mul(self.shrunk.view(), invert(turn.view()).0.t());
        Self::new(table, [scores, squeezed(&self.uncertainty, &turn), weights, shrunk, covariances])
    }

    /// `M'M / n`
    pub fn score_moments(&self) -> Array2<f64> {
        &self.second_moments - &self.uncertainty
    }

    /// The regression of the columns on the scores themselves, as if these had no error.
    pub fn score_loadings(&self) -> Result<Array2<f64>> {
        Ok(mul(self.covariances.view(), inverse(&self.score_moments())?.view()))
    }

    /// For each source, the share of its scores' variance that lies outside the span of the scores `before`, plus the
    /// square of the relative change in its strength.
    pub fn changes(&self, before: &Self, table: &Table<'_>) -> Result<Array1<f64>> {
        let overlaps = cross(before.scores.view(), self.scores.view()) / table.n_rows as f64;
        let precision = inverse(&before.score_moments())?;
        let within = (mul(precision.view(), overlaps.view()) * overlaps).sum_axis(Axis(0));
        let outside = 1.0 - within / (&self.second_moments.diag() - &self.uncertainty.diag());
        Ok(outside + (self.strengths(table) / before.strengths(table)).ln().pow2())
    }
}
