//! A fit in the units and the columns of the user's table, and the scores of further rows.

use ndarray::{Array1, Array2, Axis, aview1};

use super::imputation::{Cell, Predictor, centre};
use super::margins::LIMIT;
use super::model::Model;
use super::table::Table;
use crate::data::products::{Design, Window};
use crate::linalg::{columns_of, ranked, standardize, weighted_squares};
use crate::{Control, Result, outliers};

/// All that the scores of a row depend on.
pub struct Scorer {
    /// Of each column's ordinary cells. A constant column has a scale of 0.
    pub centres: Array1<f64>,
    pub scales: Array1<f64>,
    pub location: Array1<f64>,
    /// The scores are `(x - location) weights`.
    pub weights: Array2<f64>,
    /// The row that scores `s` predict is `location + loadings s`. These are shrunk, but not cut down to the supports.
    pub loadings: Array2<f64>,
    /// The fewest far cells in a row that can vouch for each other.
    pub crowd: usize,
}

impl Scorer {
    /// A cell that is missing or wrong counts as its mean given the rest of its row. Also returns the row and
    /// the column of each wrong one.
    pub fn scores(
        &self,
        design: &dyn Design,
        control: &Control,
    ) -> Result<(Array2<f64>, Vec<outliers::Cell>)> {
        let factors = self.scales.mapv(|scale| if scale > 0.0 { 1.0 / scale } else { 0.0 });
        let means = ((&self.location - &self.centres) * &factors).to_vec();
        let by_rows = |a: &Array2<f64>, by: &Array1<f64>| {
            Array2::from_shape_fn(a.dim(), |(j, l)| a[(j, l)] * by[j])
        };
        let (weights, loadings) =
            (by_rows(&self.weights, &self.scales), by_rows(&self.loadings, &factors));
        let window =
            Window { centres: self.centres.to_vec(), factors: factors.to_vec(), limit: LIMIT };
        let mut scores = design.project(&window, weights.view())?;
        centre(&mut scores, &means, weights.view());
        let irregular = design.rows(&window, &window.factors)?.irregular;
        let cells =
            Predictor { weights: &weights, loadings: &loadings, means: &means, limit: LIMIT }
                .judge(&irregular, self.crowd, &mut scores, control)?;
        let all = (0..scores.nrows()).flat_map(|i| irregular.of_row(i).map(move |m| (i, m)));
        let wrong = all.filter(|&(_, m)| cells[m].is_estimated && !irregular.values[m].is_nan());
        let wrong = wrong.map(|(i, m)| (i, irregular.columns[m] as usize)).collect();
        Ok((scores, wrong))
    }
}

/// The sources have unit variance on the inliers and a positive skewness, and the strongest comes first.
pub struct Sources {
    pub scorer: Scorer,
    /// The regression of the columns on the scores, within the supports.
    pub mixing: Array2<f64>,
    pub noise_variances: Array1<f64>,
    /// Of all columns, over the inliers.
    pub total_variance: f64,
    pub kurtosis: Array1<f64>,
    pub n_wrong_cells: usize,
    /// The columns that repeat others, and have no weight.
    pub copies: Vec<usize>,
}

impl Sources {
    /// Those past the `supports` have no columns, and stay last.
    pub fn new(
        model: &Model,
        mut table: Table<'_>,
        supports: &[Vec<bool>],
        inliers: &[bool],
    ) -> Result<Self> {
        let mut mixing = model.score_loadings()?;
        mixing
            .indexed_iter_mut()
            .for_each(|((j, l), a)| *a *= f64::from(supports.get(l).is_some_and(|own| own[j])));
        let [deviations, skewness, kurtosis] = shapes(model, &table.weights, inliers);
        let factors = deviations * skewness.signum();
        mixing *= &factors;
        let spreads =
            Array1::from_iter(table.columns.iter().map(|own| 1.0 / (own.variance + own.floor)));
        let order = ranked(weighted_squares(&mixing, &spreads));

        table.set_weights(inliers.iter().map(|&is_inlier| f64::from(is_inlier)).collect())?;
        let window = &table.margins.window;
        let (centres, inverses) = (Array1::from(window.centres.clone()), aview1(&window.factors));
        let scales = inverses.mapv(|factor| if factor > 0.0 { 1.0 / factor } else { 0.0 });
        // With a row for every column. A copy has its original's, times this power of its sign.
        let whole = |a: &Array2<f64>, power: i32| {
            let mut a = table.padded(a);
            for copy in &table.margins.copies {
                let own = &a.row(copy.original) * copy.sign.powi(power);
                a.row_mut(copy.column).assign(&own);
            }
            a
        };
        let vector = |values: Array1<f64>, power| {
            whole(&values.insert_axis(Axis(1)), power).remove_axis(Axis(1))
        };
        let in_units =
            |a: Array2<f64>| whole(&columns_of(&a, &order), 1) * scales.view().insert_axis(Axis(1));
        let weights = table.padded(&columns_of(&(&model.weights / &factors), &order));
        let variances = table
            .columns
            .iter()
            .zip(&model.noise)
            .map(|(own, noise)| own.variance + (1.0 - own.observed) * noise);
        let is_wrong = |(cell, z): &(&Cell, &f64)| cell.is_estimated && !z.is_nan();
        Ok(Self {
            mixing: in_units(mixing),
            noise_variances: vector(model.noise.clone(), 2) * scales.pow2(),
            total_variance: vector(variances.collect(), 2).dot(&scales.pow2()),
            kurtosis: kurtosis.select(Axis(0), &order),
            n_wrong_cells: table.cells.iter().zip(&table.irregular.values).filter(is_wrong).count(),
            copies: table.margins.copies.iter().map(|copy| copy.column).collect(),
            scorer: Scorer {
                location: vector(table.means.clone().into(), 1) * &scales + &centres,
                weights: weights * inverses.insert_axis(Axis(1)),
                loadings: in_units(&model.shrunk * &factors),
                crowd: table.crowd,
                centres,
                scales,
            },
        })
    }
}

/// Of each source over the inliers: the standard deviation, the skewness, and the kurtosis over a Gaussian's.
fn shapes(model: &Model, weights: &[f64], inliers: &[bool]) -> [Array1<f64>; 3] {
    let rows = Vec::from_iter((0..inliers.len()).filter(|&i| inliers[i] && weights[i] > 0.0));
    let roots = Array1::from_iter(rows.iter().map(|&i| weights[i].sqrt()));
    let mut shapes = [(); 3].map(|()| Array1::zeros(model.n_sources()));
    for (l, scores) in model.scores.columns().into_iter().enumerate() {
        let mut own = Vec::from_iter(rows.iter().zip(&roots).map(|(&i, root)| scores[i] / root));
        shapes[0][l] = standardize(&mut own).max(f64::MIN_POSITIVE.sqrt());
        let moment = |power: i32| own.iter().map(|s| s.powi(power)).sum::<f64>() / own.len() as f64;
        (shapes[1][l], shapes[2][l]) = (moment(3), moment(4) / 3.0);
    }
    shapes
}
