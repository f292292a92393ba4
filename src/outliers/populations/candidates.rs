//! From a flat to the population on it, by a few steps of classification EM, if the distant rows hold one.

use ndarray::{Array1, Array2, Axis};

use super::{MIN_ROWS, Near, Population, fitted, outside, squares};
use crate::linalg::mul;
use crate::outliers::clusters::is_tight;
use crate::outliers::{Distance, MAX_SCALE, MIN_GROUP};
use crate::statistics::{median, order_statistic};

const STEPS: usize = 3;
/// The members of a subpopulation are within this factor of its distance from the centre. No member of a source
/// is its square times as far out as the third farthest.
const SPAN: f64 = 3.0;

/// The rows that are `far` out, and some of the `core`, all whitened.
pub struct Distant<'a> {
    pub far: Array2<f64>,
    /// Squared.
    pub lengths: Array1<f64>,
    pub core: Array2<f64>,
    pub distance: &'a Distance,
}

/// The rows that a flat has drawn, and their population if they are one.
pub type Candidate = (Vec<usize>, Option<Population>);

impl Distant<'_> {
    /// Of the `open` rows that are far out along about this flat, and like the core off it.
    pub fn source(&self, flat: Array2<f64>, open: &[usize]) -> Candidate {
        let (dimension, cutoff) = (flat.nrows(), self.distance.cutoff);
        let usual = self.variance_off(&flat);
        let (mut own, mut inside) = (Population::new(flat, usual, cutoff), Vec::new());
        for _ in 0..STEPS {
            inside = self.inside(&own, open);
            let Some(flat) = self.refitted(&own, &inside) else { return (rows(&inside), None) };
            // One glitch that is far enough out would turn any line to itself.
            let mut lengths = Vec::from_iter(inside.iter().map(|near| self.lengths[near.row]));
            let reach = SPAN * SPAN * order_statistic(&mut lengths, inside.len() - MIN_ROWS).sqrt();
            (own.flat, own.span) = (flat, [-reach, reach]);
        }
        let (members, near, flat) = (rows(&inside), self.values(&inside), &own.flat);
        // A few rows along one column are more likely to have wrong cells. A few at one place on their line,
        // within the six deviations that the core spans, are a cluster of outliers, unless they begin where
        // the core ends and so are its tail.
        let is_column = || self.is_ordinary(&members, &self.distance.metric.nearest_column(flat));
        let places = near.dot(&flat.row(0));
        let is_clump = || {
            places.iter().all(|a| places.iter().all(|b| a - b < 6.0))
                && members.iter().all(|&a| self.lengths[a] > 1.5 * cutoff)
        };
        let is_few =
            members.len() < MIN_GROUP * dimension && (dimension > 1 || is_column() || is_clump());
        // A slice of a wider cloud has more rows beside it than on it.
        let is_slice = || {
            let inner = 0.25 * median(&mut squares(&mul(near.view(), flat.t())).to_vec());
            let wider = Population::new(flat.clone(), usual, 4.0 * cutoff);
            let mut around = wider.near(&self.far, &self.lengths, open.iter().copied());
            around.retain(|own| self.lengths[own.row] - own.off >= inner);
            around.is_empty() || !self.is_ordinary(&rows(&around), flat)
        };
        let is_real = !is_few && self.pays(&own, &inside) && !is_slice();
        (members, is_real.then_some(own))
    }

    /// Of the `open` rows that lie at one place on about this line, with a scale of their own.
    pub fn subpopulation(&self, line: Array2<f64>, open: &[usize]) -> Candidate {
        let (usual, rest) = (self.variance_off(&line), line.ncols() as f64 - 1.0);
        let (cutoff, widest) = (self.distance.cutoff, MAX_SCALE.powi(2));
        let mut own = Population::new(line, usual, widest * cutoff);
        let (mut inside, mut place) = (Vec::new(), 0.0);
        for _ in 0..=STEPS {
            inside = self.inside(&own, open);
            let Some(flat) = self.refitted(&own, &inside) else { return (rows(&inside), None) };
            place = median(&mut self.values(&inside).dot(&flat.row(0)).to_vec());
            let off = median(&mut Vec::from_iter(inside.iter().map(|near| near.off)));
            let (variance, ends) = (usual.max(off / rest), [place / SPAN, place * SPAN]);
            let odds = inside.len() as f64 / (open.len() - inside.len() + 1) as f64;
            own = Population {
                span: [ends[0].min(ends[1]), ends[0].max(ends[1])],
                log_odds: odds.ln().max(0.0),
                ..Population::new(flat, variance, cutoff * variance / usual)
            };
        }
        // A cloud of outliers, of any shape, is as dense on the other side of the centre.
        let is_apart = || {
            let slope = (SPAN / place).powi(2) * own.variance * rest;
            let positions = self.far.dot(&own.flat.row(0));
            let is_opposite =
                |&(y, length): &(&f64, &f64)| y * place < 0.0 && length - y * y <= slope * y * y;
            5 * positions.iter().zip(&self.lengths).filter(is_opposite).count() <= inside.len()
        };
        // Nor has a slice of it most of the rows around it.
        let is_whole = || {
            3 * inside.len() > 2 * own.near(&self.far, &self.lengths, open.iter().copied()).len()
        };
        let is_real = inside.len() >= MIN_GROUP
            && own.variance <= widest * usual
            && is_apart()
            && is_whole()
            && self.pays(&own, &inside);
        (rows(&inside), is_real.then_some(own))
    }

    /// Whether these rows pay for the flat by the BIC, and are not so much tighter than the core as to be a fault.
    fn pays(&self, own: &Population, inside: &[Near]) -> bool {
        let ((dimension, p), count) = (own.flat.dim(), inside.len() as f64);
        let length = median(&mut Vec::from_iter(inside.iter().map(|near| self.lengths[near.row])));
        let information = count * length / (own.variance * p as f64);
        let penalty = 0.5 * (dimension * (p - dimension)) as f64 * information.max(1.0).ln()
            + count * (self.lengths.len() as f64 / count).ln();
        let is_fault = || {
            let [own, core] = [&self.values(inside), &self.core].map(|z| outside(z, &own.flat));
            MAX_SCALE.powi(2) * spread(&own) < spread(&core) && is_tight(&own, &core)
        };
        inside.iter().map(|near| near.gain).sum::<f64>() > penalty && !is_fault()
    }

    /// Whether most of these rows are as near the flat as nearly all of the core is.
    pub fn is_ordinary(&self, rows: &[usize], flat: &Array2<f64>) -> bool {
        let distances = |z: &Array2<f64>| squares(&outside(z, flat)).to_vec();
        let middle = median(&mut distances(&self.far.select(Axis(0), rows)));
        middle <= self.distance.cutoff
            && middle <= order_statistic(&mut distances(&self.core), 19 * self.core.nrows() / 20)
    }

    fn inside(&self, own: &Population, open: &[usize]) -> Vec<Near> {
        let mut near = own.near(&self.far, &self.lengths, open.iter().copied());
        near.retain(|near| own.holds(near));
        near
    }

    fn refitted(&self, own: &Population, inside: &[Near]) -> Option<Array2<f64>> {
        (inside.len() >= MIN_ROWS).then(|| fitted(&self.values(inside), &own.flat)).flatten()
    }

    fn values(&self, inside: &[Near]) -> Array2<f64> {
        self.far.select(Axis(0), &rows(inside))
    }

    /// Of the core, in each direction.
    fn variance_off(&self, flat: &Array2<f64>) -> f64 {
        squares(&outside(&self.core, flat)).mean().unwrap_or(1.0)
            / (flat.ncols() - flat.nrows()) as f64
    }
}

fn rows(near: &[Near]) -> Vec<usize> {
    near.iter().map(|own| own.row).collect()
}

/// The median squared distance of the rows from their medians.
fn spread(z: &Array2<f64>) -> f64 {
    let centred = z - &z.map_axis(Axis(0), |column| median(&mut column.to_vec()));
    median(&mut squares(&centred).to_vec())
}
