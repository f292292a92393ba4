//! Noise whose rows depend on each other.
//!
//! It has principal axes of its own, such as the slow waves of a series or the subjects of a panel. The columns'
//! correlations with those are larger than chance by Bartlett's factor, and no more.

use ndarray::{Array2, Axis};
use rand::RngExt;
use rayon::prelude::*;

use super::axes::{residuals, whitened};
use super::model::Model;
use super::table::Table;
use crate::Result;
use crate::dependence::{Arrangement, Dependence};
use crate::linalg::{row, transposed};
use crate::random::generator;
use crate::table::Sample;

/// So many random sums of the columns show whether rows depend on each other, and so many show how.
const N_SUMS: (usize, usize) = (16, 128);
/// An axis of the noise is where that is largest by chance, which adds up to this factor to the mean.
const MARGIN: f64 = 1.5;

/// For each source, the factor on the variance of a column's correlation with it. It is one unless the rows depend on
/// each other both before and after the sources are taken out.
pub fn inflations(model: &Model, table: &Table<'_>) -> Result<Vec<f64>> {
    let mut inflations = vec![1.0; model.n_sources()];
    let rows = Vec::from_iter((0..table.weights.len()).filter(|&i| table.weights[i] > 0.0));
    let dependence = |sums: &Array2<f64>| {
        let sums = sums.as_standard_layout();
        Dependence::new(Sample::new(sums.view()), &rows, &Arrangement::default(), table.control)
    };
    if inflations.is_empty() {
        return Ok(inflations);
    }
    let few = random_sums(table, N_SUMS.0)?;
    let all = dependence(&few)?;
    if !all.is_serial
        || !dependence(&residuals(few, &whitened(&model.scores, table.n_rows)?, table.n_rows))?
            .is_serial
    {
        return Ok(inflations);
    }
    let sums = random_sums(table, N_SUMS.1)?;
    for series in &all.series {
        let [sums, scores] = [&sums, &model.scores]
            .map(|own| transposed(&own.select(Axis(0), &series.rows)).mapv(|v| v as f32));
        let noise =
            series.sequences.normalised(series.sequences.pooled_products(&sums, table.control)?);
        inflations.par_iter_mut().enumerate().for_each(|(l, most)| {
            let own = series
                .of_product(&series.sequences.autocorrelation(row(&scores, l)), |h| noise.0[h]);
            *most = most.max(1.0 + MARGIN * (own - 1.0));
        });
    }
    Ok(inflations)
}

/// Of the standardised columns, and weighted. A table with no more columns stands for itself.
fn random_sums(table: &Table<'_>, count: usize) -> Result<Array2<f64>> {
    let (p, mut rng) = (table.n_columns(), generator(0, 0));
    let weight = |(j, sum): (usize, usize)| {
        let factor = if p <= count { f64::from(j == sum) } else { rng.random_range(-1.0..1.0) };
        factor / table.columns[j].unit(table.columns[j].unexplained(0.0))
    };
    Ok(table.weighted(table.scores(&Array2::from_shape_fn((p, count.min(p)), weight))?))
}
