//! Model comparison: whether a table is likelier with its flagged cells as sources, or without them.

use std::f64::consts::{E, TAU};

use ndarray::{Array1, Array2, Axis, aview1};

use super::initial::InitialFit;
use crate::data::rows::{InMemory, Rows};
use crate::linalg::{Cholesky, gram, mul};
use crate::model::Component;
use crate::outliers::cells::{FlaggedCell, is_spread};
use crate::outliers::{Preparation, Prepared};
use crate::table::{Sample, Spreads};
use crate::{Control, Error, Result};

/// Imputation can leave a direction with no variance at all, which no density on a grid can match. So fits
/// are compared as if each column had noise with this share of its squared spread.
const BLUR: f64 = 2e-2;

/// The mean log-likelihood of the searched rows of `sample` under one hypothesis, less the penalty of each
/// component, row and cell. The `quiet` rows are those that no rule suspects as they are given.
///
/// A hypothesis is void if the cells that it leaves wrong would not have been nominated by themselves.
pub fn log_likelihood(
    initial: &InitialFit,
    (preparation, prepared): (&Preparation, &Prepared<'_>),
    sample: Sample<'_>,
    quiet: &[bool],
    control: &Control,
) -> Result<f64> {
    let InitialFit { mixture: Some(mixture), searched, subset, pursuit } = initial else {
        return Ok(f64::NAN);
    };
    let inliers = prepared.rows(subset, control);
    let values = prepared.sample().gather(searched);
    let logs = mixture.log_likelihoods(Sample::new(values.view())).into_iter().zip(searched);
    let rows = logs.map(|((own, distance), &i)| match prepared.inliers[i] {
        true => own,
        false => mixture.log_background(distance),
    });
    let is_wrong = |cell: &&FlaggedCell| cell.is_wrong && searched.binary_search(&cell.row).is_ok();
    let wrong = prepared.flagged.iter().filter(is_wrong);
    let mut counts = vec![0; sample.n_columns()];
    wrong.clone().for_each(|cell| counts[cell.column] += 1);
    if !prepared.flagged.is_empty() && !is_spread(&counts) {
        return Ok(f64::NEG_INFINITY);
    }
    let (n, p) = (inliers.whitening()?.n_rows, prepared.columns.len());
    let penalty = |c: &Component| n * c.density.negentropy - 0.5 * c.evidence(p).max(0.0);
    let total = rows.chain(wrong.map(|cell| mixture.cells.log_odds(cell, BLUR))).sum::<f64>()
        - pursuit.leading.iter().map(penalty).sum::<f64>();

    let spreads =
        Spreads::new(Sample::new(sample.columns(&preparation.judged).view()), control)?.spread;
    let noise =
        |j: usize| preparation.judged.binary_search(&j).map_or(0.0, |j| BLUR * spreads[j].powi(2));
    let variances = prepared.columns.iter().map(|&j| noise(j)).collect();
    let mut loss = loss_to_noise(&pursuit.leading, &inliers, quiet, &variances)?;
    for relation in preparation.basis.relations.iter().filter(|r| noise(r.column) > 0.0) {
        let terms: f64 = relation.terms.iter().map(|&(j, b)| b * b * noise(j)).sum();
        loss += 0.5 * (TAU * E * (noise(relation.column) + terms)).ln();
    }
    Ok(total / searched.len() as f64 - loss)
}

/// What noise of these variances would take from a row's log-likelihood. It widens each component's bulk,
/// and leaves its bursts as they are.
///
/// The columns' own noise makes bursts depend on each other while they are off, which is no sign of wrong
/// cells. So the bulks may be correlated, as they are in the `quiet` rows.
fn loss_to_noise(
    fitted: &[Component],
    inliers: &InMemory<'_>,
    quiet: &[bool],
    noise: &Array1<f64>,
) -> Result<f64> {
    let factor = |matrix: Array2<f64>| {
        Cholesky::new(matrix.view()).or(Err(Error::Numerical("Comparing two fits")))
    };
    let (whitening, loadings) = (inliers.whitening()?, Component::matrix(fitted, noise.len()));
    let covariances = mul(loadings.view(), whitening.covariance.view());
    let overlaps = factor(mul(covariances.view(), loadings.t()))?;
    let mixing = mul(overlaps.inverse().view(), covariances.view());

    let rows = Vec::from_iter(inliers.subset.rows.iter().copied().filter(|&i| quiet[i]));
    let centre = inliers.sample().gather(&rows).sum_axis(Axis(0)) / rows.len() as f64;
    let [mut x, all] =
        [&rows, &inliers.subset.rows].map(|rows| inliers.sample().gather(rows) - &centre);
    let [mut y, all] = [&x, &all].map(|x| mul(x.view(), loadings.t()));
    let mut loss = 0.5 * overlaps.log_determinant() - whitening.root.diag().ln().sum();
    for (i, Component { density, .. }) in fitted.iter().enumerate() {
        // The bulk is as wide as the fit took it to be, and no wider than a Gaussian of the same entropy.
        let seen = y.column(i).std(0.0) + 1e-12;
        let peak = aview1(&density.log.values).fold(f64::MIN, |a, &b| a.max(b));
        let width = seen.max((-peak).exp() / TAU.sqrt()).min((-density.negentropy).exp());
        let bursting = all.column(i).iter().filter(|y| y.abs() > 5.0 * width).count() as f64
            / whitening.n_rows;
        let along = 1.0 / (mixing.row(i).pow2() / noise).sum();
        loss -= width.ln() + bursting * 0.5 * (along / (width * width)).ln_1p();
        y.column_mut(i).mapv_inplace(|y| y * (width / seen - 1.0));
    }
    x += &mul(y.view(), mixing.view());
    let blurred = gram(x.view()) / rows.len() as f64 + Array2::from_diag(noise);
    Ok(loss + 0.5 * factor(blurred)?.log_determinant())
}
