//! Whether outliers resemble each other, and so may be a group that the user wants.

use ndarray::{Array2, aview1};

use super::populations::POOL;
use super::{OutlierModel, Preparation};
use crate::linalg::{mul, row, squared_lengths};
use crate::random::at_most;
use crate::statistics::{f_tail, order_statistic};
use crate::table::{Sample, mask};
use crate::{Control, Result};

/// The chance that outliers with no direction of their own are said to.
const LEVEL: f64 = 1e-3;

/// Whether any three of these `rows` are nearer to each other than outliers with no direction would be.
///
/// Two rows are `|a - b|² / (|a|² + |b|²)` apart, which is at least one less the cosine of their angle. Outliers that
/// are round in the columns' own units are not so once whitened, nor the other way round, so it takes both. And as a
/// cloud of any shape is as near to its mirror image as to itself, they must be nearer than that.
pub fn are_alike(
    model: &OutlierModel,
    sample: Sample<'_>,
    rows: &[usize],
    control: &Control,
) -> Result<bool> {
    let (Some((distance, columns)), Preparation { cells: Some(cells), judged, .. }) =
        (model.distance(), model.first())
    else {
        return Ok(false);
    };
    // Rows with the same wrong cell are alike for that alone.
    let mut rows = at_most(rows, POOL / 2, 0);
    let wrong = cells.wrong(sample.select(&rows, judged).sample(), control)?;
    let mut is_spoilt =
        mask(&Vec::from_iter(wrong.iter().map(|cell| cell.0)), rows.len()).into_iter();
    rows.retain(|&i| is_spoilt.next() == Some(false) && !sample.row(i).iter().any(|x| x.is_nan()));
    let (m, p) = (rows.len(), columns.len() as f64);
    if m < 3 || p < 2.0 {
        return Ok(false);
    }
    let centred = sample.select(&rows, columns).into_owned() - aview1(&distance.centre);
    let of_column = |column| cells.predictor.deviations[judged.partition_point(|j| j < column)];
    let scaled = &centred / &aview1(&Vec::from_iter(columns.iter().map(of_column)));
    let [white, scaled] = [distance.metric.apply(centred), scaled].map(|z| Products::new(&z));
    let apart = |a: usize, b: usize, sign: f64| {
        let (own, total) = white.apart(a, b, sign);
        // Rows that are as near as ordinary ones are need no second look.
        if own * total <= 4.0 * p { own } else { own.max(scaled.apart(a, b, sign).0) }
    };
    let (mut nearest, mut mirrored) = (f64::INFINITY, f64::INFINITY);
    for a in 0..m {
        let others = || (0..m).filter(move |&b| b != a);
        let mut own = Vec::from_iter(others().map(|b| apart(a, b, 1.0)));
        nearest = nearest.min(order_statistic(&mut own, 1));
        mirrored = others().map(|b| apart(a, b, -1.0)).fold(mirrored, f64::min);
    }
    let chance = |apart: f64| {
        let square = (1.0 - apart).clamp(0.0, 1.0 - 1e-15).powi(2);
        0.5 * f_tail((p - 1.0) * square / (1.0 - square), 1.0, p - 1.0)
    };
    Ok(2.0 * nearest < mirrored && 0.5 * (m as f64).powi(3) * chance(nearest).powi(2) < LEVEL)
}

struct Products {
    all: Array2<f64>,
    lengths: Vec<f64>,
}

impl Products {
    fn new(z: &Array2<f64>) -> Self {
        Self { all: mul(z.view(), z.t()), lengths: squared_lengths(z).collect() }
    }

    /// How far row `a` is from `sign` times row `b`, and the sum of their squared lengths.
    fn apart(&self, a: usize, b: usize, sign: f64) -> (f64, f64) {
        let total = self.lengths[a] + self.lengths[b] + f64::MIN_POSITIVE;
        (1.0 - 2.0 * sign * row(&self.all, a)[b] / total, total)
    }
}
