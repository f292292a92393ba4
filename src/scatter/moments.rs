//! The covariance, and the scatters that weigh rows or pairs by their distances under it.

use ndarray::{Array1, Array2, Axis};

use super::iteration::MAX_INFLATION;
use super::{Checked, Estimate, Pairs, Partners, RowWeight, Settings, Weighing};
use crate::kernel::Falloff;
use crate::linalg::{Cholesky, mul, symmetric_eigen};
use crate::random::{generator, permutation};
use crate::table::dependent_columns;
use crate::{Error, Result};

/// Near pairs are few, so `tcov` takes all pairs up to this many: those of 20,000 rows.
const AUTO_PAIRS: usize = 200_000_000;

pub struct Covariance {
    pub mean: Array1<f64>,
    /// With divisor `n_rows - 1`.
    pub matrix: Array2<f64>,
    pub n_rows: f64,
}

pub fn covariance(data: &Checked<'_>) -> Result<Covariance> {
    // The mean lies within one deviation of the median, so one pass about it loses no accuracy.
    let centre = &data.pilot.spreads.centre;
    let moments =
        data.moments(&Weighing { centre: centre.clone(), whitener: None, weight: RowWeight::One })?;
    let mean = moments.mean() + ndarray::aview1(centre);
    Ok(Covariance { mean, matrix: moments.central() / (moments.mass - 1.0), n_rows: moments.mass })
}

impl Covariance {
    fn factor(&self) -> Result<Cholesky> {
        let explosion = |columns| Error::Explosion { scatter: "covariance", columns };
        if let Some(columns) =
            dependent_columns(&self.matrix, &vec![1.0 / MAX_INFLATION; self.mean.len()])?
        {
            return Err(explosion(columns));
        }
        Cholesky::new(self.matrix.view()).map_err(|pivot| explosion(vec![pivot]))
    }

    /// `mean(d y y') / (p + 2)`, with `y` centred and `d` its squared Mahalanobis norm.
    pub fn fobi(&self, data: &Checked<'_>) -> Result<Array2<f64>> {
        self.weighted(data, 1.0, self.mean.len() as f64 + 2.0)
    }

    /// `mean(d^power y y') / divisor`
    pub fn weighted(&self, data: &Checked<'_>, power: f64, divisor: f64) -> Result<Array2<f64>> {
        let factor = self.factor()?;
        let weighing = Weighing {
            centre: self.mean.to_vec(),
            whitener: Some(factor.whitener()),
            weight: RowWeight::Power(power),
        };
        unwhitened(&factor, data.moments(&weighing)?.second / (self.n_rows * divisor), "cov_w")
    }

    /// The mean of `v v'` over differences `v` of rows, under the weights `exp(-beta d / 2)`
    /// (Caussinus and Ruiz-Gazen 1993).
    pub fn tcov(&self, data: &Checked<'_>, beta: f64, settings: &Settings) -> Result<Estimate> {
        let (factor, n, mean) = (self.factor()?, data.sample.n_rows(), self.mean.to_vec());
        let n_partners = match settings.partners {
            Partners::Auto => {
                Partners::Count((AUTO_PAIRS / n).max(Partners::AUTO_COUNT)).resolve(n)
            }
            given => given.resolve(n),
        };
        let order = permutation(n, &mut generator(settings.seed, 0));
        let pairs = match n_partners {
            Some(partners) => Pairs::band(data.sample, &mean, &order, partners),
            None => Pairs::all(data.sample, &mean),
        };
        // The offset scales all weights alike, and spares the kernel its checks of near pairs.
        let weight = Falloff { offset: 1.0, floor: 0.0, decay: 0.5 * beta };
        let (sum, total) = pairs.weighted_sum(&factor.whitener(), weight, data.control)?;
        if sum.diag().sum() < 1e-200 {
            return Err(Error::Overweighted {
                scatter: "tcov",
                columns: (0..mean.len()).collect(),
            });
        }
        Ok(Estimate {
            n_partners,
            ..Estimate::closed_form(unwhitened(&factor, sum / total, "tcov")?)
        })
    }
}

fn unwhitened(factor: &Cholesky, whitened: Array2<f64>, name: &'static str) -> Result<Array2<f64>> {
    // Below this share of the total, a variance is lost in the sum's rounding.
    let (p, least) = (whitened.nrows(), 1e-14 * whitened.diag().sum());
    if Cholesky::new((&whitened - Array2::<f64>::eye(p) * least).view()).is_err() {
        let weakest = symmetric_eigen(whitened.view())?.vectors.row(p - 1).dot(&factor.whitener());
        let sizes = (weakest * factor.root.map_axis(Axis(1), |row| row.dot(&row).sqrt())).abs();
        let largest = sizes.fold(0.0, |top: f64, &size| top.max(size));
        let columns = (0..p).filter(|&j| sizes[j] > 0.2 * largest).collect();
        return Err(Error::Overweighted { scatter: name, columns });
    }
    let matrix = mul(mul(factor.root.view(), whitened.view()).view(), factor.root.t());
    Ok(0.5 * (&matrix + &matrix.t()))
}
