//! Whether a table is likelier with its doubted cells as sources, or without them.

use std::f64::consts::{E, TAU};

use ndarray::{Array1, Axis};

use super::Screened;
use crate::ica::Component;
use crate::linalg::{Cholesky, gram, mul};
use crate::table::{Sample, Spreads};
use crate::{Control, Error, Result};

/// Filling in can leave a direction with no variance at all, which no density on a grid can match. So fits
/// are compared as if each column had noise with this share of its squared spread.
const BLUR: f64 = 2e-2;

/// The mean over the searched rows of `sample`, with the price of each component, row and cell.
///
/// The columns' own noise makes bursts depend on each other while they are off, which is no sign of wrong
/// cells. So the components may be correlated, as they are in the rows that are `quiet`.
pub fn log_likelihood(
    heard: &Screened<'_>,
    sample: Sample<'_>,
    quiet: &[bool],
    control: &Control,
) -> Result<f64> {
    let (Some(verdict), Some(start)) = (&heard.screen.verdict, &heard.start) else {
        return Ok(f64::NAN);
    };
    let (prepared, preparation, searched) =
        (&heard.prepared, &heard.screen.preparation, &start.stage.searched);
    let (frame, directions, values) =
        (&verdict.frame, &verdict.directions, prepared.sample().gather(searched));
    let values = Sample::new(values.view());
    let logs =
        verdict.log_likelihoods(values).into_iter().zip(verdict.log_backgrounds(values, control)?);
    let rows = logs
        .zip(searched)
        .map(|((own, other), &i)| if prepared.inliers[i] { own.0 } else { other });
    let wrong =
        prepared.doubts.iter().filter(|c| c.is_wrong && searched.binary_search(&c.row).is_ok());
    let price = |c: &Component| {
        frame.n_rows * c.density.negentropy - 0.5 * c.evidence(frame.mean.len()).max(0.0)
    };
    let total = rows.chain(wrong.map(|cell| verdict.cells.log_odds(cell, BLUR))).sum::<f64>()
        - start.fitted.iter().map(price).sum::<f64>();

    // The quiet rows, with each component scaled to the Gaussian that has its entropy.
    let factor = |matrix: ndarray::Array2<f64>| {
        Cholesky::new(matrix.view()).or(Err(Error::Numerical("Comparing two fits")))
    };
    let quiet = Vec::from_iter(start.stage.inliers.iter().copied().filter(|&i| quiet[i]));
    let mut z =
        mul(prepared.sample().centred(quiet.into_iter(), &frame.mean).view(), frame.whitener.t());
    z -= &(z.sum_axis(Axis(0)) / z.nrows() as f64);
    let widths = Array1::from_iter(start.fitted.iter().map(|c| (-c.density.negentropy).exp()));
    let (y, overlaps) = (mul(z.view(), directions.t()), factor(gram(directions.t()))?);
    let change = &y * (&widths / (y.std_axis(Axis(0), 0.0) + 1e-12) - 1.0);
    z += &mul(change.view(), mul(overlaps.inverse().view(), directions.view()).view());
    let mut blurred = gram(mul(z.view(), frame.root.t()).view()) / z.nrows() as f64;

    let spreads =
        Spreads::new(Sample::new(sample.columns(&preparation.judged).view()), control)?.spread;
    let noise =
        |j: usize| preparation.judged.binary_search(&j).map_or(0.0, |j| BLUR * spreads[j].powi(2));
    blurred.diag_mut().iter_mut().zip(&prepared.columns).for_each(|(v, &j)| *v += noise(j));
    let mut growth = 0.5 * (factor(blurred)?.log_determinant() + overlaps.log_determinant())
        - frame.root.diag().ln().sum()
        - widths.ln().sum();
    for relation in preparation.basis.relations.iter().filter(|r| noise(r.column) > 0.0) {
        let terms: f64 = relation.terms.iter().map(|&(j, b)| b * b * noise(j)).sum();
        growth += 0.5 * (TAU * E * (noise(relation.column) + terms)).ln();
    }
    Ok(total / searched.len() as f64 - growth)
}
