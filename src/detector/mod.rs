//! Finding defective rows, by two distances from a core of ordinary ones.
//!
//! One is within the invariant coordinates of high kurtosis (Archimbaud, Nordhausen and Ruiz-Gazen
//! 2018), where a few defects stand out that many columns would drown. The other is within all
//! coordinates, and finds groups, which have no high kurtosis, and defects of a new kind.

mod cutoff;
mod explain;

use ndarray::{Array2, s};

use self::cutoff::Distances;
pub use self::explain::explain;
use crate::ics::{Ics, fix_signs};
use crate::linalg::mul;
use crate::scatter::{Checked, Scatter, Settings, mcd};
use crate::statistics::{chi2_upper_quantile, f_upper_quantile, held_out};
use crate::table::{Frame, Metric, Sample};
use crate::{Control, Error, Result};

pub struct Request {
    /// So many coordinates alone, unless the data is to choose them.
    pub n_components: Option<usize>,
    pub false_alarm_rate: f64,
    pub settings: Settings,
}

/// One distance.
pub struct View {
    /// Its coordinates, which have unit covariance on the core.
    pub loadings: Array2<f64>,
    /// Squared, and infinite where the view flags nothing.
    pub cutoff: f64,
    /// Squared, of each row as if it were new.
    pub distances: Vec<f64>,
}

pub struct Detector {
    pub core: Frame,
    pub all: View,
    pub chosen: View,
}

pub fn fit(sample: Sample<'_>, request: &Request, control: &Control) -> Result<Detector> {
    let (data, p) = (Checked::new(sample, control)?, sample.n_columns());
    let core = Core::robust(&data, request.settings.seed)?;
    let loadings = invariant_coordinates(&data, request)?;
    let (k, is_automatic) = (loadings.nrows(), request.n_components.is_none());
    let rate = request.false_alarm_rate / if is_automatic && k > 0 { 2.0 } else { 1.0 };

    let mut chosen =
        View { loadings, cutoff: f64::INFINITY, distances: vec![0.0; sample.n_rows()] };
    if k > 0 {
        let values =
            mul(sample.centred(0..sample.n_rows(), &core.frame.mean).view(), chosen.loadings.t());
        let within = Core::new(Sample::new(values.view()), core.rows.clone(), control)?;
        let mut loadings = mul(within.whitener().view(), chosen.loadings.view());
        fix_signs(&mut loadings);
        let cutoff = within.summary(k).cutoff(rate, !is_automatic);
        chosen = View { loadings, cutoff, distances: within.distances };
    }
    let cutoff = if is_automatic { core.summary(p).cutoff(rate, true) } else { f64::INFINITY };
    let all = View { loadings: core.whitener(), cutoff, distances: core.distances };
    Ok(Detector { core: core.frame, all, chosen })
}

/// The leading FOBI directions: of those with more kurtosis than chance gives, the ones before the
/// steepest fall.
fn invariant_coordinates(data: &Checked<'_>, request: &Request) -> Result<Array2<f64>> {
    let (n, p) = (data.sample.n_rows() as f64, data.sample.n_columns());
    let pair = data.estimate_pair([Scatter::Covariance, Scatter::Fobi], None, &request.settings);
    let ics = match pair.and_then(|[first, second]| Ics::new(first.matrix, second.matrix)) {
        // Rows that are far enough out to swamp the covariance need no help to be seen.
        Err(error) if request.n_components.is_none() && error != Error::Cancelled => {
            return Ok(Array2::zeros((0, p)));
        }
        ics => ics?,
    };
    // For Gaussian rows the scatter's entries have a variance of 2 / (n (p + 2)), and a symmetric
    // matrix of such noise reaches 2 √p deviations. The rest is a margin.
    let chance = 1.0 + 4.0 * ((p as f64).sqrt() + 3.0) * (2.0 / (n * (p as f64 + 2.0))).sqrt();
    let fall = |k: &usize| ics.kurtosis[k - 1] / ics.kurtosis[*k];
    let steepest =
        (1..p).filter(|k| ics.kurtosis[k - 1] > chance).max_by(|a, b| fall(a).total_cmp(&fall(b)));
    let k = request.n_components.or(steepest).unwrap_or(0);
    Ok(ics.unmixing.slice(s![..k.min(p), ..]).to_owned())
}

/// Ordinary rows, and how far each row is from them.
struct Core {
    rows: Vec<usize>,
    frame: Frame,
    distances: Vec<f64>,
}

impl Core {
    fn new(sample: Sample<'_>, rows: Vec<usize>, control: &Control) -> Result<Self> {
        let frame = Frame::of_rows(sample, &rows, control)?;
        let mut core = Self { rows, frame, distances: Vec::new() };
        core.distances =
            Metric::Whitener(core.whitener()).distances(sample, &core.frame.mean, control)?;
        let m = core.frame.n_rows;
        // A row that alone spans a direction has no finite distance from the others.
        let most = 0.999 * (m - 1.0).powi(2) / m;
        core.rows
            .iter()
            .for_each(|&i| core.distances[i] = held_out(core.distances[i].min(most), m));
        Ok(core)
    }

    /// The MCD's subset, reweighted twice. Where that is degenerate, as it is with rare categories,
    /// the start is all rows but the gross ones.
    fn robust(data: &Checked<'_>, seed: u64) -> Result<Self> {
        let (sample, control, (n, p)) = (data.sample, data.control, data.sample.view().dim());
        let within = |distances: &[f64], cutoff: f64| {
            Vec::from_iter((0..n).filter(|&i| distances[i] <= cutoff))
        };
        let least = mcd::subset(data, seed).and_then(|rows| Self::new(sample, rows, control));
        let mut core =
            least.or_else(|_| Self::new(sample, (0..n).collect(), control)).or_else(|_| {
                let factor = crate::linalg::Cholesky::new(data.pilot.matrix.view())
                    .map_err(|j| Error::DependentColumns(vec![j]))?;
                let rough = Metric::Whitener(factor.whitener()).distances(
                    sample,
                    &data.pilot.mean,
                    control,
                )?;
                Self::new(
                    sample,
                    within(&rough, 1e4 * chi2_upper_quantile(1.0 - mcd::KEPT, p)),
                    control,
                )
            })?;
        for round in 0..2 {
            let (m, width) = (core.frame.n_rows, p as f64);
            let mut cutoff = core.summary(p).gaussian(1.0 - mcd::KEPT);
            // With nearly half of the rows outlying, the median distance is no guide yet.
            if round == 0 {
                let quantile =
                    f_upper_quantile(1.0 - mcd::KEPT, width, m - width) * width * m / (m - width);
                cutoff = cutoff.min(quantile * mcd::consistency(m / n as f64, p));
            }
            let rows = within(&core.distances, cutoff);
            match (rows.len() > p + 2).then(|| Self::new(sample, rows, control)) {
                Some(Ok(next)) => core = next,
                _ => break,
            }
        }
        control.check().map(|()| core)
    }

    /// Of the unbiased covariance.
    fn whitener(&self) -> Array2<f64> {
        &self.frame.whitener * (1.0 - 1.0 / self.frame.n_rows).sqrt()
    }

    fn summary(&self, width: usize) -> Distances {
        Distances::new(&self.distances, width, self.rows.len())
    }
}
