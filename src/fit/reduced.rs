//! The fit in a principal subspace: the usual one, to the scores of the rows that lie near it.

use ndarray::{Array1, Array2, ArrayView1, Axis, aview1};

use super::{Outcome, Request, Streamed, refine_columns};
use crate::outliers::{Reduced, Reduction, Subspace, overwritten_share};
use crate::table::{Rank, Sample, positions};
use crate::{Control, Error, Result};

/// The fit's standard errors are on the reduction's columns, and all else in it is on the scores.
pub fn refine(
    sample: Sample<'_>,
    rank: Rank,
    remote: Option<Streamed<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Outcome> {
    let (reduction, imputed) = Reduction::new(sample, rank, &request.options, control)?;
    let Reduced { scores, is_inside, filled } = reduction.reduce(&imputed, control)?;
    let (rows, k) = (positions(&is_inside, true), scores.ncols());
    let follows = |a: &usize| request.time(rows[a - 1]) + 1 == request.time(rows[*a]);
    let breaks = (1..rows.len()).filter(|a| !follows(a)).collect();
    let (counts, options) = (vec![Some(k); request.counts.len()], request.options.for_scores());
    let inner = Request { counts, breaks, options, ..request.clone() };
    let inside = Sample::new(scores.view()).rows(&rows);
    let outcome =
        refine_columns(Sample::new(inside.view()), Some(&reduction), remote, &inner, control);
    let mut outcome = outcome.map_err(in_subspace)?;

    let rows = Vec::from_iter(positions(&outcome.inliers, true).into_iter().map(|i| rows[i]));
    let mut inliers = vec![false; sample.n_rows()];
    rows.iter().for_each(|&i| inliers[i] = true);
    let (means, variances) =
        Sample::new(imputed.values.view()).means_and_variances(&rows, control)?;
    let axes = &reduction.subspace.axes;
    let within = scores.select(Axis(0), &rows).var_axis(Axis(0), 0.0).dot(&axes.pow2());
    let errors = subspace_errors(&outcome, &reduction.subspace, (&variances - within).view());
    outcome.fit.standard_errors = (outcome.fit.standard_errors.pow2() + errors).sqrt();

    // The fit has the mean of the scores, and perhaps from more rows than are here.
    let shift = &aview1(&means) - &aview1(&reduction.subspace.centre);
    Ok(Outcome {
        offset: (&aview1(&means) - axes.t().dot(&axes.dot(&shift))).to_vec(),
        total_variance: variances.sum(),
        overwritten: overwritten_share(&filled, sample),
        cells: filled,
        inliers,
        ..outcome
    })
}

/// What the errors of the axes add to the variance of each loading, where the axes stand clear of the rest.
/// An axis is then the regression of the columns on its scores, which leaves these variances `outside`.
fn subspace_errors(
    Outcome { outlier_model, fit, .. }: &Outcome,
    subspace: &Subspace,
    outside: ArrayView1<'_, f64>,
) -> Array2<f64> {
    let kept = outlier_model.preparation.basis.kept.iter();
    let leverages = Array1::from_iter(kept.map(|&a| subspace.leverages[a]));
    fit.components.pow2().dot(&leverages).insert_axis(Axis(1)) * outside.mapv(|v| v.max(0.0))
}

/// Scores are no columns that a user could look at.
fn in_subspace(mut error: Error) -> Error {
    let names_columns = !error.columns().is_empty();
    match error {
        Error::AboveRank { rank, asked } => Error::AboveSubspace { rank, asked },
        Error::TooFewInliers { found, .. } => Error::SubspaceTooLarge { found },
        _ if names_columns => Error::DegenerateSubspace,
        _ => error,
    }
}
