//! The fitted components in the columns of the table, with what describes them on the inliers.

use ndarray::{Array1, Array2};

use super::solver::Solution;
use crate::Result;
use crate::data::rows::Rows;
use crate::ics::{fix_signs, regression_mixing};
use crate::infer::{Estimate, Inference};
use crate::linalg::mul;
use crate::model::Component;
use crate::outliers::{Cell, OutlierModel, Prepared};
use crate::solve::Convergence;
use crate::table::{Sample, Whitening, is_tall};

/// Each matrix has a row for each component, by decreasing negentropy, and is in the columns' own units.
pub struct Fit {
    pub components: Array2<f64>,
    pub standard_errors: Array2<f64>,
    /// The regression of the columns on the components.
    pub mixing: Array2<f64>,
    pub negentropy: Vec<f64>,
    /// The fourth moment over three.
    pub kurtosis: Vec<f64>,
    pub significant: Vec<bool>,
    /// The columns on which a loading outweighs its penalty, dependence allowed for.
    pub firm: Vec<usize>,
    pub convergence: Convergence,

    pub n_inliers: f64,
    pub location: Array1<f64>,
    /// Of the columns that are not redundant, and the sum for all columns.
    pub variances: Array1<f64>,
    pub total_variance: f64,
    /// The covariance and FOBI scatters, unless the table is wide or reduced.
    pub scatters: Option<[Array2<f64>; 2]>,
    /// Whether the rows depend on each other in their order, and whether any dependence was allowed for.
    pub is_serial: bool,
    pub is_dependent: bool,

    pub model: OutlierModel,
    /// Of the rows at hand, like the `cells`. The `model` gives those of streamed rows.
    pub inliers: Vec<bool>,
    /// Each cell that is imputed, or is why its row is an outlier.
    pub cells: Vec<Cell>,
    /// The share of rows in which a given value was replaced.
    pub overwritten: f64,
    /// Whether some of the outliers resemble each other.
    pub are_alike: bool,
}

impl Fit {
    /// The `table` holds the columns of the `sample` that the `model` keeps, and some or all of the `rows`.
    pub fn new(
        Solution { mut estimates, convergence }: Solution,
        rows: &dyn Rows,
        (sample, table): (Sample<'_>, &Prepared<'_>),
        model: OutlierModel,
        Inference { p, axes, null, .. }: Inference<'_>,
    ) -> Result<Self> {
        estimates.sort_by(|a, b| b.component.density.gain().total_cmp(&a.component.density.gain()));
        let all = Vec::from_iter(estimates.iter().map(|own| own.component.clone()));
        let basis = &model.preparation.basis;
        let mut components = Component::matrix(&all, p);
        fix_signs(&mut components);
        let mut errors = Array2::zeros((all.len(), axes.map_or(sample.n_columns(), Array2::ncols)));
        for (mut row, Estimate { component, standard_errors, .. }) in
            errors.rows_mut().into_iter().zip(&estimates)
        {
            let column =
                |a: usize| if axes.is_some() { a } else { basis.kept[component.support[a]] };
            standard_errors.indexed_iter().for_each(|(a, &error)| row[column(a)] = error);
        }

        let whitening = is_tall(sample.n_rows(), p).then(|| rows.whitening()).transpose()?;
        let sums = rows.describe(&components, whitening.is_some())?;
        let (n, correction) = (sums.mass, sums.mass / (sums.mass - 1.0));
        let scatters = whitening.map(|Whitening { covariance, root, .. }| {
            let fobi = mul(mul(root.view(), sums.fobi.view()).view(), root.t());
            let fobi = (&fobi + &fobi.t()) / (2.0 * correction * n * (p as f64 + 2.0));
            [covariance * correction, fobi]
        });
        let mixing = regression_mixing(components.view(), (sums.products / n).view())?;
        Ok(Self {
            components: basis.pad(components.view()),
            standard_errors: errors,
            mixing: basis.extend(mixing.t(), false),
            negentropy: all.iter().map(|own| own.density.gain().max(0.0)).collect(),
            kurtosis: (sums.fourth_powers / (3.0 * n)).to_vec(),
            significant: estimates.iter().map(|own| own.test.is_significant).collect(),
            firm: estimates.iter().flat_map(|own| &own.firm).map(|&j| basis.kept[j]).collect(),
            convergence,
            n_inliers: n,
            location: basis.extend(sums.mean.view(), true),
            variances: basis.pad(sums.squares.view()) / n,
            total_variance: sums.squares.sum() / n + basis.dropped_variance(sample, &table.inliers),
            scatters: scatters.map(|both| both.map(|scatter| basis.extend_scatter(scatter.view()))),
            is_serial: null.dependence.is_serial,
            is_dependent: null.dependence.matters(),
            cells: table.marked_cells(),
            inliers: table.inliers.clone(),
            overwritten: 0.0,
            are_alike: false,
            model,
        })
    }
}
