//! Imputing cells from their neighbours in time, by a Gibbs sampler (Geman and Geman 1984).
//!
//! A cell that is drawn from its own row alone is an outlier among the innovations. Here the cells of one row at
//! a time are drawn again, given all others, from the fitted autoregressions with Gaussian innovations.

use ndarray::{Array1, Array2, Axis, concatenate};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::autoregression::Filter;
use crate::linalg::{Cholesky, gram, mul, orthogonal_complement, row, row_mut};
use crate::model::{Autoregressive, Component, Objective};
use crate::outliers::Prepared;
use crate::random::Generator;
use crate::{Error, Result};

/// Each sweep carries a change one filter's length farther.
const SWEEPS: usize = 4;

/// Draws the imputed cells of the series' rows. Directions outside the `components` are white noise.
pub fn impute(
    table: &mut Prepared<'_>,
    series: &Autoregressive<'_>,
    components: &[Component],
    rng: &mut Generator,
) -> Result<()> {
    let (rows, runs, whitening) = (&series.rows, &series.runs, series.whitening());
    let (n, p, directions) =
        (rows.len(), table.columns.len(), Component::directions(components, whitening));
    let all = concatenate![Axis(0), directions, orthogonal_complement(&directions)?];
    // One row for each column of the table.
    let loadings = whitening.loadings(all.view()).t().as_standard_layout().into_owned();
    let mut filters = Vec::from_iter(components.iter().map(|c| c.density.filter.clone()));
    filters.resize(p, Filter::default());
    let y = mul(loadings.t(), table.sample().centred(rows.iter().copied(), &whitening.mean).t())
        .mapv(|v| v as f32);
    let mut innovations = Vec::from_iter((0..p).map(|i| filters[i].innovations(row(&y, i), runs)));
    let depths = runs.depths();
    let Prepared { values, filled: Some(filled), .. } = table else { return Ok(()) };
    // The factor of each component's value at `t` in its innovations at `t` and after.
    let mut factors = Array2::<f32>::zeros((p, runs.max_lag() + 1));
    for t in (0..SWEEPS * n).map(|step| step % n) {
        let open = Vec::from_iter((0..p).filter(|&j| filled[(rows[t], j)]));
        if open.is_empty() {
            continue;
        }
        series.control().check()?;
        let span = (t..n).zip(0..factors.ncols()).take_while(|&(s, h)| depths[s] >= h).count();
        let [mut scores, mut precisions] = [(); 2].map(|()| Array1::<f64>::zeros(p));
        for (i, filter) in filters.iter().enumerate() {
            let factors = &mut row_mut(&mut factors, i)[..span.min(filter.order() + 1)];
            for (h, factor) in factors.iter_mut().enumerate() {
                *factor = filter.factor(depths[t + h], h);
                scores[i] += f64::from(*factor * innovations[i][t + h]);
                precisions[i] += f64::from(*factor * *factor);
            }
        }
        let loadings = loadings.select(Axis(0), &open);
        let scaled = (&loadings * &precisions.sqrt()).reversed_axes();
        let precision = Cholesky::new(gram(scaled.view()).view());
        let whitener = precision.or(Err(Error::Numerical("Filling in cells")))?.whitener();
        let free = whitener.dot(&loadings);
        let draw =
            Array1::from_shape_simple_fn(open.len(), || rng.sample::<f64, _>(StandardNormal))
                - free.dot(&scores);
        let (changes, moves) = (draw.dot(&whitener), draw.dot(&free));
        open.iter().zip(changes).for_each(|(&j, change)| values.to_mut()[(rows[t], j)] += change);
        for (i, filter) in filters.iter().enumerate() {
            let factors = &row(&factors, i)[..span.min(filter.order() + 1)];
            let later = innovations[i][t..].iter_mut().zip(factors);
            later.for_each(|(innovation, factor)| *innovation += factor * moves[i] as f32);
        }
    }
    Ok(())
}
