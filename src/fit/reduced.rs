//! What `max_rank` adds: the columns of the fit are principal scores, of the rows that lie near their subspace.

use ndarray::{Array2, Axis, aview1, s};

use super::request::Request;
use super::result::Fit;
use crate::linalg::mul;
use crate::outliers::{Options, Prepared, Reduction};
use crate::table::{Rank, Sample, mask, positions};
use crate::{Control, Error, Result};

pub struct Scores<'a> {
    pub reduction: Reduction,
    pub request: Request,
    /// The rows that lie near the subspace, and their scores.
    rows: Vec<usize>,
    values: Array2<f64>,
    table: Prepared<'a>,
}

impl<'a> Scores<'a> {
    pub fn new(
        sample: Sample<'a>,
        rank: Rank,
        request: &Request,
        control: &Control,
    ) -> Result<Self> {
        let (reduction, table) = Reduction::new(sample, rank, &request.options, control)?;
        let (scores, is_inside) = reduction.reduce(&table, control)?;
        let rows = positions(&is_inside, true);
        let follows = |a: &usize| request.time(rows[a - 1]) + 1 == request.time(rows[*a]);
        let founders =
            request.options.founders.iter().filter_map(|i| rows.binary_search(i).ok()).collect();
        let request = Request {
            counts: vec![Some(scores.ncols()); request.counts.len()],
            breaks: (1..rows.len()).filter(|a| !follows(a)).collect(),
            arrangement: request.arrangement.select(&rows),
            options: Options { founders, ..request.options.for_scores() },
            ..request.clone()
        };
        let values = Sample::new(scores.view()).gather(&rows);
        Ok(Self { reduction, request, rows, values, table })
    }

    pub fn sample(&self) -> Sample<'_> {
        Sample::new(self.values.view())
    }

    /// A `fit` to the scores, as one to the `given` table. Its standard errors are on the axes' columns already.
    pub fn on_columns(self, fit: Result<Fit>, given: Sample<'_>, control: &Control) -> Result<Fit> {
        let (fit, cells) = (fit.map_err(in_subspace)?, self.table.marked_cells());
        let (basis, subspace) = (&self.reduction.preparation.basis, &self.reduction.subspace);
        let (axes, kept) = (&subspace.axes, positions(&fit.inliers, true));
        let rows = Vec::from_iter(kept.iter().map(|&i| self.rows[i]));
        let (means, variances) = self.table.sample().means_and_variances(&rows, control)?;

        // Where the axes stand clear of the rest, each is the regression of the columns on its scores. The variance
        // that this leaves in a column adds to that of its loadings.
        let within = self.values.select(Axis(0), &kept).var_axis(Axis(0), 0.0).dot(&axes.pow2());
        let leverages =
            fit.components.pow2().dot(&aview1(&subspace.leverages)).insert_axis(Axis(1));
        let residuals = (&variances - within).mapv(|v| v.max(0.0));
        let errors = (fit.standard_errors.pow2() + leverages * residuals).sqrt();

        // The fit has the mean of the scores, and perhaps from more rows than are here.
        let shift = &fit.location - axes.dot(&(&aview1(&means) - &aview1(&subspace.centre)));
        let components = mul(fit.components.view(), axes.view());
        let signs = components.slice(s![.., ..1]).mapv(f64::signum);
        Ok(Fit {
            components: basis.pad((components * &signs).view()),
            standard_errors: basis.pad(errors.view()),
            mixing: basis.pad((mul(fit.mixing.view(), axes.view()) * signs).view()),
            firm: basis.kept.clone(),
            location: basis.extend((shift.dot(axes) + aview1(&means)).view(), true),
            variances: basis.pad(variances.view()),
            total_variance: variances.sum(),
            scatters: None,
            inliers: mask(&rows, given.n_rows()),
            cells,
            ..fit
        })
    }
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
