//! Whether the likelihood pays for a source.
//!
//! Let a source's scores have the reliability `R`, and the partial correlation `ρⱼ` with column `j` given the
//! stronger sources. The logarithm of its Bayes factor is then at least
//!
//! `Σⱼ log BF(zⱼ) + (n / 2) log(1 - R)`, with `zⱼ² = -n log(1 - R ρⱼ²)`.
//!
//! The sum is that of the loadings under their prior, and the last term is the penalty for the scores. It holds for any
//! scores, so it allows for the search that found them. A single column gains exactly what it pays.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::model::Model;
use super::prior::Prior;
use super::table::{Column, Table};
use crate::linalg::{Cholesky, mul_transposed, ranked};
use crate::statistics::median;
use crate::{Error, Result};

/// Noise reaches a Bayes factor of 20 in at most one table of 20, by Markov's inequality.
const MIN_BAYES_FACTOR: f64 = 20.0;
/// Of the square of a standard Gaussian.
const CHI2_MEDIAN: f64 = 0.455;

/// The model with just the sources that pay, strongest first, and their `inflations`. So many rows are worth one.
pub fn pruned(mut model: Model, table: &Table<'_>, inflations: &mut Vec<f64>) -> Result<Model> {
    let order = ranked(model.strengths(table));
    model = model.select(table, &order)?;
    *inflations = order.iter().map(|&l| inflations[l]).collect();
    // A source's bound assumes those before it, so it is worked out again once one of those has gone.
    loop {
        let evidence = log_bayes_factors(&model, table, inflations)?;
        let kept =
            Vec::from_iter((0..evidence.len()).filter(|&l| evidence[l] > MIN_BAYES_FACTOR.ln()));
        let is_prefix = kept.iter().copied().eq(0..kept.len());
        model = model.select(table, &kept)?;
        *inflations = kept.iter().map(|&l| inflations[l]).collect();
        if is_prefix {
            return Ok(model);
        }
    }
}

fn log_bayes_factors(model: &Model, table: &Table<'_>, inflations: &[f64]) -> Result<Vec<f64>> {
    let root = |a: &Array2<f64>| Cholesky::new(a.view()).or(Err(Error::SEPARATION));
    let (of_sources, of_errors) = (root(&model.second_moments)?, root(&model.uncertainty)?);
    // In a row for each source, the variance of each column that it explains beyond the sources before it.
    let explained = mul_transposed(model.loadings.view(), of_sources.root.view()).pow2();
    let n = table.n_rows as f64;
    // Heavy tails make chance correlations larger than Gaussian ones, just as a nearly empty column does.
    let mut left = model.noise.clone();
    let mut shares = explained;
    for mut own in shares.axis_iter_mut(Axis(0)).rev() {
        left += &own;
        for ((share, left), column) in own.iter_mut().zip(&left).zip(&table.columns) {
            let of_tails = column.variance
                * (left / column.variance).min(1.0).powi(2)
                * column.excess_kurtosis
                / n.sqrt();
            *share /= left + column.floor.max(of_tails);
        }
    }
    let of_source = |l: usize| {
        // It is no more than the typical column shows.
        let typical = || n * median(&mut shares.row(l).to_vec()) / CHI2_MEDIAN;
        let inflation =
            if inflations[l] > 1.0 { inflations[l].min(typical()).max(1.0) } else { 1.0 };
        let (dof, unreliability) = (
            (n - 1.0 - l as f64) / inflation,
            (of_errors.root[(l, l)] / of_sources.root[(l, l)]).powi(2),
        );
        let bound = |fewer: f64| {
            // The same scores, with their signal to noise divided by `fewer`.
            let factor = 1.0 / (1.0 + (fewer - 1.0) * unreliability);
            let square = |(share, column): (&f64, &Column)| {
                -dof * column.observed * (-factor * share).ln_1p()
            };
            let squares = Vec::from_iter(shares.row(l).iter().zip(&table.columns).map(square));
            Prior::fit(&squares).log_bayes_factor
                + 0.5 * dof * (fewer * factor * unreliability).ln()
        };
        // The floors and the missing cells make the scores less reliable than the model has them.
        let mut best = bound(1.0);
        for fewer in (1..).map(|halvings| 2f64.powi(halvings)) {
            match (best <= MIN_BAYES_FACTOR.ln() && fewer * unreliability < 100.0)
                .then(|| bound(fewer))
            {
                Some(next) if next > best => best = next,
                _ => break,
            }
        }
        best
    };
    Ok((0..model.n_sources()).into_par_iter().map(of_source).collect())
}
