//! Estimating the model of the cells, by EM steps in which wrong cells count as missing. This is the
//! detection-imputation method of Raymaekers and Rousseeuw (2021), with a greedy search for the cells.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, s};
use serde::{Deserialize, Serialize};

use super::blame::{Blame, CUTOFF, blame};
use crate::linalg::{gram, row_mut};
use crate::outliers::{FALSE_ALARM, MIN_GROUP};
use crate::parallel::reduce_blocks;
use crate::statistics::{MAD_TO_SD, chi2_upper_quantile};
use crate::table::{BLOCK_ROWS, Gaussian, Moments, Sample, Spreads};
use crate::{Control, Result};

/// The first covariance is of values winsorised at this many robust deviations.
const WINSOR: f64 = 3.0;
/// A column with a larger share of wrong cells has them by nature: it is mostly zero, or bursty.
const MAX_WRONG: f64 = 0.15;
const MAX_STEPS: usize = 40;

/// The model of one group of columns.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Block {
    pub columns: Vec<usize>,
    pub model: Gaussian,
    /// For each of those columns, whether a large residual makes a cell wrong.
    pub suspect: Vec<bool>,
    pub codes: Vec<[f64; 2]>,
    /// Trimming must not collapse a column that is mostly one value.
    least_variances: Vec<f64>,
    /// The share of rows that the last step used.
    pub used_share: f64,
}

/// What one step saw.
pub struct Tally {
    /// Of the standardised rows that are ordinary once filled.
    moments: Moments,
    /// The rows that are still far out once filled, or have too many wrong cells.
    unexplained: usize,
    /// The rows that are ordinary only once some of their cells are blamed.
    explained: usize,
    /// Those cells, for each column.
    wrong: Vec<usize>,
    /// Residuals from two thirds of the cutoff up to it, from there to twice it, and beyond.
    sizes: [usize; 3],
}

impl Tally {
    fn merge(mut self, other: Self) -> Self {
        let counts = self.wrong.iter_mut().chain(&mut self.sizes);
        counts.zip(other.wrong.iter().chain(&other.sizes)).for_each(|(a, b)| *a += b);
        Self {
            moments: self.moments.merge(other.moments),
            unexplained: self.unexplained + other.unexplained,
            explained: self.explained + other.explained,
            ..self
        }
    }

    /// Whether single cells are what is wrong with the table. They explain most outlying rows, they are
    /// spread over columns, and they do not thin out as a tail does.
    pub fn shows_wrong_cells(&self) -> bool {
        let [near, beyond, gross] = self.sizes;
        self.explained >= MIN_GROUP.max(self.unexplained)
            && is_spread(&self.wrong)
            && (beyond + gross > near || gross > beyond)
    }

    /// Whether they fall on most columns, and point in many directions under this model. As sources they
    /// would then just be the columns over again.
    pub fn is_scattered(&self, Gaussian { precision, .. }: &Gaussian) -> bool {
        let counts = Array1::from_iter(self.wrong.iter().map(|&count| count as f64));
        let (square, weights) = (counts.sum().powi(2), &counts / &precision.diag());
        3.0 * square > 2.0 * counts.len() as f64 * counts.dot(&counts)
            && square > 3.0 * weights.dot(&precision.pow2().dot(&weights))
    }
}

/// Whether so many cells in each column are a pattern over three columns or more. Spikes in one column are
/// a source along that column, and no likelihood can tell the two apart.
pub fn is_spread(counts: &[usize]) -> bool {
    let total: usize = counts.iter().sum();
    total >= MIN_GROUP && total * total >= 3 * counts.iter().map(|c| c * c).sum::<usize>()
}

/// Robustly standardised values, winsorised, with zero for a missing one.
pub fn winsorised(sample: Sample<'_>, spreads: &Spreads) -> Array2<f64> {
    let z = sample.centred(0..sample.n_rows(), &spreads.centre) / aview1(&spreads.spread);
    z.mapv_into(|v| if v.is_nan() { 0.0 } else { (v / MAD_TO_SD).clamp(-WINSOR, WINSOR) })
}

impl Block {
    /// A start from `sample`, which holds just these columns.
    pub fn new(
        sample: Sample<'_>,
        columns: Vec<usize>,
        codes: Vec<[f64; 2]>,
        control: &Control,
    ) -> Result<Self> {
        let spreads = Spreads::new(sample, control).map_err(|error| error.renumbered(&columns))?;
        let scales = Array1::from(spreads.deviations());
        let covariance =
            gram((winsorised(sample, &spreads) * scales).view()) / sample.n_rows() as f64;
        Ok(Self {
            model: Gaussian::new(spreads.centre, covariance.view())?,
            suspect: spreads.mostly_constant.iter().map(|mostly| !mostly).collect(),
            least_variances: covariance.diag().iter().map(|v| 0.05 * v).collect(),
            used_share: 1.0,
            columns,
            codes,
        })
    }

    /// One that finds no cell wrong.
    pub fn trusting(columns: Vec<usize>, model: Gaussian) -> Self {
        let p = columns.len();
        let (suspect, codes) = (vec![false; p], vec![[f64::NAN; 2]; p]);
        Self { columns, model, suspect, codes, least_variances: vec![0.0; p], used_share: 1.0 }
    }

    /// The standardised rows with their wrong cells as NaN, and the blame of each.
    pub fn judged(&self, values: ArrayView2<'_, f64>) -> (Array2<f64>, Vec<Blame>) {
        let mut z = self.model.standardised(values);
        let has_codes = self.codes.as_flattened().iter().any(|code| !code.is_nan());
        if !self.suspect.contains(&true) && !has_codes {
            return (z, Vec::new());
        }
        let is_coded = |i: usize, j: usize| self.codes[j].contains(&values[(i, j)]);
        let blames = blame(&self.model, &z, is_coded, &self.suspect);
        for (i, blame) in blames.iter().enumerate() {
            blame.cells.iter().for_each(|&(j, _)| z[(i, j)] = f64::NAN);
        }
        (z, blames)
    }

    /// Rows whose squared distance, once filled, is over `cutoff` are left out.
    pub fn tally(&self, sample: Sample<'_>, cutoff: f64, control: &Control) -> Result<Tally> {
        let p = self.columns.len();
        let of_block = |rows: Range<usize>| {
            control.check()?;
            let (mut z, blames) = self.judged(sample.view().slice(s![rows, ..]));
            let (mut uncertainty, mut is_used) =
                (Array2::<f64>::zeros((p, p)), vec![false; z.nrows()]);
            self.model.fill(&mut z, None, |i, distance, open, covariance| {
                is_used[i] = distance <= cutoff;
                for ((a, b), value) in covariance.indexed_iter().filter(|_| is_used[i]) {
                    uncertainty[(open[a], open[b])] += value;
                }
            })?;
            let (mut wrong, mut sizes, mut unexplained, mut explained) = (vec![0; p], [0; 3], 0, 0);
            for (blame, &is_used) in blames.iter().zip(&is_used) {
                if !is_used || blame.is_hopeless {
                    unexplained += 1;
                    continue;
                }
                explained += usize::from(!blame.cells.is_empty());
                sizes[0] += blame.near_misses;
                for &(j, residual) in &blame.cells {
                    wrong[j] += 1;
                    sizes[1 + usize::from(residual > 2.0 * CUTOFF)] += 1;
                }
            }
            (0..z.nrows()).filter(|&i| !is_used[i]).for_each(|i| row_mut(&mut z, i).fill(0.0));
            let mass = is_used.iter().filter(|&&used| used).count() as f64;
            let moments =
                Moments { mass, first: z.sum_axis(Axis(0)), second: gram(z.view()) + uncertainty };
            Ok(Tally { moments, unexplained, explained, wrong, sizes })
        };
        reduce_blocks(0..sample.n_rows(), BLOCK_ROWS, &of_block, &Tally::merge)
    }

    /// The squared distance that an ordinary row stays within.
    pub fn cutoff(&self) -> f64 {
        chi2_upper_quantile(FALSE_ALARM, self.columns.len())
    }

    /// Takes steps until the residuals' variances move by a third of their sampling error.
    pub fn converge(
        &mut self,
        sample: Sample<'_>,
        cutoff: f64,
        control: &Control,
    ) -> Result<Tally> {
        let (n, p) = (sample.n_rows() as f64, self.columns.len());
        let mut steps = 0;
        loop {
            let tally = self.tally(sample, cutoff, control)?;
            if tally.moments.mass <= (p + 1) as f64 {
                return Ok(tally);
            }
            let mut covariance = tally.moments.central() / tally.moments.mass;
            let scales = aview1(&self.model.scales);
            covariance = covariance * scales * scales.insert_axis(Axis(1));
            let mean = tally.moments.mean() * scales + aview1(&self.model.mean);
            for j in 0..p {
                covariance[(j, j)] = covariance[(j, j)].max(self.least_variances[j]);
                self.suspect[j] &= tally.wrong[j] as f64 <= MAX_WRONG * n;
            }
            let next = Gaussian::new(mean.to_vec(), covariance.view())?;
            let moved = (next.log_residual_variances() - self.model.log_residual_variances()).abs();
            (self.model, self.used_share, steps) = (next, tally.moments.mass / n, steps + 1);
            if moved.iter().all(|&moved| moved < 0.5 / n.sqrt()) || steps == MAX_STEPS {
                return Ok(tally);
            }
        }
    }
}
