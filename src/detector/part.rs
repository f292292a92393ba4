//! Some columns of the table, and the distances within them.

use ndarray::{Array2, Axis};

use super::levels::Group;
use super::null::Null;
use crate::Result;
use crate::linalg::{gram, mul, squared_lengths};
use crate::table::{Gaussian, Sample};

/// Inputs are kept within this, and squared distances within the next, so that both stay finite.
const LARGEST: f64 = 1e180;
const FARTHEST: f64 = 1e300;

/// No level excuses more than this on the log of a squared distance, which is thrice the spread.
const WIDEST: f64 = 2.2;

/// Its inputs are the indicators of the groups, and then the columns.
pub struct Part {
    pub groups: Vec<Group>,
    pub columns: Vec<usize>,
    pub mean: Vec<f64>,
    /// Lower triangular. It tells what missing inputs would be.
    pub whitener: Array2<f64>,
    /// The number of rows that the whitener comes from.
    pub n_core: usize,
    /// Groups that lie farther out or nearer, by the log of a factor on the squared distance.
    pub widths: Vec<(Group, f64)>,
    pub views: Vec<View>,
}

/// One distance.
pub struct View {
    /// On the centred inputs.
    pub loadings: Array2<f64>,
    /// The null distribution of the log squared distance.
    pub null: Null,
    /// In proportion to its share of the false alarms.
    pub weight: f64,
}

pub fn log_distance(squared: f64) -> f64 {
    if squared.is_nan() { FARTHEST.ln() } else { squared.clamp(1e-12, FARTHEST).ln() }
}

impl Part {
    /// The centred inputs of each row, with those that are missing at their mean given the rest.
    /// Calls `visit` with each such row's number, its missing inputs and their covariance.
    pub fn inputs(
        &self,
        table: Sample<'_>,
        mut visit: impl FnMut(usize, &[usize], Array2<f64>),
    ) -> Result<Array2<f64>> {
        let q = self.groups.len();
        let input = |(i, k): (usize, usize)| match k.checked_sub(q) {
            None => self.groups[k].indicator(&table.row(i)) - self.mean[k],
            Some(j) => (table.row(i)[self.columns[j]] - self.mean[k]).clamp(-LARGEST, LARGEST),
        };
        let mut inputs = Array2::from_shape_fn((table.n_rows(), self.mean.len()), input);
        if inputs.iter().any(|x| x.is_nan()) {
            let scales = self.whitener.map_axis(Axis(0), |column| column.dot(&column).powf(-0.5));
            let precision = gram((&self.whitener * &scales).view());
            inputs /= &scales;
            let model = Gaussian { mean: Vec::new(), scales: Vec::new(), precision };
            model.fill(&mut inputs, None, |i, _, open, covariance| {
                if !open.is_empty() {
                    let scales = scales.select(Axis(0), open);
                    visit(i, open, covariance * &scales * scales.view().insert_axis(Axis(1)));
                }
            })?;
            inputs *= &scales;
        }
        Ok(inputs)
    }

    /// For each view, the log squared distance of each row.
    pub fn distances(&self, table: Sample<'_>) -> Result<Vec<Vec<f64>>> {
        self.measure(&Vec::from_iter(self.views.iter().map(|view| &view.loadings)), table)
    }

    /// For each set of loadings, the log squared distance of each row.
    pub fn measure(&self, loadings: &[&Array2<f64>], table: Sample<'_>) -> Result<Vec<Vec<f64>>> {
        let mut unseen = vec![Vec::new(); loadings.len()];
        let inputs = self.inputs(table, |i, open, covariance| {
            for (loadings, unseen) in loadings.iter().zip(&mut unseen) {
                let lost = gram(loadings.select(Axis(1), open).view()).dot(&covariance);
                unseen.push((i, lost.diag().sum(), (&lost * &lost.t()).sum()));
            }
        })?;
        let widths =
            Vec::from_iter((0..table.n_rows()).map(|i| self.log_width(&table.row(i)).exp()));
        let of_view = |(loadings, unseen): (&&Array2<f64>, Vec<(usize, f64, f64)>)| {
            let z = mul(inputs.view(), loadings.t());
            let mut distances = Vec::from_iter(
                squared_lengths(&z).zip(&widths).map(|(length, width)| length / width),
            );
            for (i, lost, square) in unseen {
                distances[i] = as_if_complete(distances[i], z.ncols() as f64, lost, square);
            }
            distances.into_iter().map(log_distance).collect()
        };
        Ok(loadings.iter().zip(unseen).map(of_view).collect())
    }

    /// The log of the factor by which the row's groups widen its squared distance. A missing level counts as
    /// the average.
    pub fn log_width(&self, row: &[f64]) -> f64 {
        let terms =
            self.widths.iter().map(|(group, width)| width * (group.indicator(row) - group.share));
        terms.filter(|term| !term.is_nan()).sum::<f64>().clamp(-WIDEST, WIDEST)
    }
}

/// The squared distance in `width` coordinates that is as rare as this one, which lacks some. What it
/// lacks has a covariance with the trace `lost`, and whose square has the trace `square`.
///
/// Both are taken as multiples of chi-squares, whose cube roots are nearly Gaussian.
fn as_if_complete(distance: f64, width: f64, lost: f64, square: f64) -> f64 {
    let (seen, variance) = (width - lost, 2.0 / (9.0 * width));
    if seen < 1e-6 {
        return 0.0;
    }
    let own = 2.0 * (width - 2.0 * lost + square) / (9.0 * seen * seen);
    let own = own.clamp(variance, 2.0 / 9.0);
    let score = ((distance / seen).cbrt() - 1.0 + own) / own.sqrt();
    width * (1.0 - variance + score * variance.sqrt()).powi(3)
}
