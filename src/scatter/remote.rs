//! Rows that are held elsewhere, of which the rows at hand are a random sample.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::{ACROSS_PARTNERS, Pairs, Weighing, Weight};
use crate::kernel::{Falloff, Precision};
use crate::table::{Moments, Sample};
use crate::{Control, Result};

/// A panel of this many times `√n` rows leaves an error of about a tenth of the sampling error.
const PANEL: f64 = 10.0;

/// The mean over pairs that a solver needs next.
pub struct Ask {
    pub whitener: Array2<f64>,
    pub weight: Weight,
    pub precision: Precision,
}

/// Each call is one pass over all the rows.
pub trait RemoteData: Sync {
    fn n_rows(&self) -> usize;
    fn row_moments(&self, weighing: &Weighing) -> Result<Moments>;
    /// [`sum_across`](super::sum_across) of every chunk, and the number of rows.
    fn pair_sums(&self, pairing: &Pairing) -> Result<(Vec<Array2<f64>>, f64)>;
}

/// Which sums to take over the pairs of a row and a partner from the `panel`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pairing {
    pub panel: Array2<f64>,
    pub centre: Vec<f64>,
    /// The whitener, weight and precision of each sum.
    pub passes: Vec<(Array2<f64>, Falloff, Precision)>,
}

/// Pairs of rows that are held in chunks, in any order.
///
/// Pairs within a chunk would be biased, and a shuffle moves all the data. So each row is paired with
/// a random panel. To first order a pair's term is a sum of one term for each row (Hoeffding 1948),
/// so twice that mean, less the mean within the panel, leaves the panel's own terms out.
pub struct Panel<'a> {
    rows: &'a dyn RemoteData,
    values: Array2<f64>,
    centre: &'a [f64],
}

impl<'a> Panel<'a> {
    /// From the first rows of the `sample` in a random `order`.
    pub fn new(
        rows: &'a dyn RemoteData,
        sample: Sample<'_>,
        order: &[usize],
        centre: &'a [f64],
    ) -> Self {
        let size = ((PANEL * (rows.n_rows() as f64).sqrt()) as usize).max(20 * centre.len());
        Self { rows, values: sample.gather(&order[..size.min(order.len())]), centre }
    }

    /// The mean over pairs for each of the `asks`, from one pass over the rows.
    pub fn means(&self, asks: &[Ask], control: &Control) -> Result<Vec<Array2<f64>>> {
        let passes =
            asks.iter().map(|ask| (ask.whitener.clone(), ask.weight.falloff, ask.precision));
        let (panel, centre) = (self.values.clone(), self.centre.to_vec());
        let pairing = Pairing { panel, centre, passes: passes.collect() };
        let pairs = Pairs::all(Sample::new(self.values.view()), self.centre);
        let within = |ask: &Ask| pairs.mean(&ask.whitener, ask.weight, ask.precision, control);
        let (across, within) = rayon::join(
            || self.rows.pair_sums(&pairing),
            || asks.iter().map(within).collect::<Result<Vec<_>>>(),
        );
        let ((sums, n_rows), within) = (across?, within?);
        let mean = |((ask, sum), within): ((&Ask, _), Array2<f64>)| {
            2.0 * ask.weight.mean(sum, n_rows * ACROSS_PARTNERS as f64) - within
        };
        Ok(asks.iter().zip(sums).zip(within).map(mean).collect())
    }
}
