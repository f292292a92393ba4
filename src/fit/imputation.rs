//! Filling in cells from their neighbours in time.
//!
//! A cell that is drawn from its own row alone is a glitch among the innovations. Here the cells of one row at
//! a time are drawn again, given all others, from the fitted autoregressions with Gaussian innovations.

use ndarray::{Array1, Array2, Axis, concatenate};

use super::timeline::Timeline;
use crate::init::outside;
use crate::linalg::{Cholesky, gram, mul, row, row_mut};
use crate::model::Series;
use crate::outliers::Prepared;
use crate::random::{Generator, gaussian};
use crate::serial::Filter;
use crate::solve::JointFit;
use crate::{Control, Error, Result};

/// Each sweep carries a change one filter's length farther.
const SWEEPS: usize = 4;

/// The fit's components, completed by white noise to as many as there are columns.
pub struct Model {
    /// One row for each column of the table.
    loadings: Array2<f64>,
    filters: Vec<Filter>,
    mean: Vec<f64>,
}

impl Model {
    pub fn of(joint: &JointFit<'_>) -> Result<Self> {
        let (whitening, directions) = (joint.rows.whitening, &joint.point.directions);
        let all = concatenate![Axis(0), *directions, outside(directions)?];
        let mut filters = Vec::from_iter(joint.densities.iter().map(|d| d.filter.clone()));
        filters.resize(all.nrows(), Filter::default());
        let loadings = whitening.loadings(all.view()).t().as_standard_layout().into_owned();
        Ok(Self { loadings, filters, mean: whitening.mean.clone() })
    }

    /// Draws the filled cells of the timeline's rows.
    pub fn refill(
        &self,
        prepared: &mut Prepared<'_>,
        Timeline { rows, series: Series { runs, .. }, .. }: &Timeline,
        rng: &mut Generator,
        control: &Control,
    ) -> Result<()> {
        let (n, p) = (rows.len(), self.filters.len());
        let y = prepared.sample().centred(rows.iter().copied(), &self.mean);
        let y = mul(self.loadings.t(), y.t()).mapv(|v| v as f32);
        let mut innovations =
            Vec::from_iter((0..p).map(|i| self.filters[i].innovations(row(&y, i), runs)));
        let depths = runs.depths();
        let Prepared { values, filled: Some(filled), .. } = prepared else { return Ok(()) };
        // The factor of each component's value at `t` in its innovations at `t` and after.
        let mut factors = Array2::<f32>::zeros((p, runs.max_lag() + 1));
        for t in (0..SWEEPS * n).map(|step| step % n) {
            let open = Vec::from_iter((0..p).filter(|&j| filled[(rows[t], j)]));
            if open.is_empty() {
                continue;
            }
            control.check()?;
            let reach = (t..n).zip(0..factors.ncols()).take_while(|&(s, h)| depths[s] >= h).count();
            let [mut scores, mut precisions] = [(); 2].map(|()| Array1::<f64>::zeros(p));
            for (i, filter) in self.filters.iter().enumerate() {
                let factors = &mut row_mut(&mut factors, i)[..reach.min(filter.order() + 1)];
                for (h, factor) in factors.iter_mut().enumerate() {
                    *factor = filter.factor(depths[t + h], h);
                    scores[i] += f64::from(*factor * innovations[i][t + h]);
                    precisions[i] += f64::from(*factor * *factor);
                }
            }
            let loadings = self.loadings.select(Axis(0), &open);
            let scaled = (&loadings * &precisions.sqrt()).reversed_axes();
            let precision = Cholesky::new(gram(scaled.view()).view());
            let whitener = precision.or(Err(Error::Numerical("Filling in cells")))?.whitener();
            let free = whitener.dot(&loadings);
            let draw =
                Array1::from_shape_simple_fn(open.len(), || gaussian(rng)) - free.dot(&scores);
            let (changes, moves) = (draw.dot(&whitener), draw.dot(&free));
            open.iter().zip(changes).for_each(|(&j, change)| values[(rows[t], j)] += change);
            for (i, filter) in self.filters.iter().enumerate() {
                let factors = &row(&factors, i)[..reach.min(filter.order() + 1)];
                let later = innovations[i][t..].iter_mut().zip(factors);
                later.for_each(|(innovation, factor)| *innovation += factor * moves[i] as f32);
            }
        }
        Ok(())
    }
}
