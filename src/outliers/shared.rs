//! Suspects that are far out along shared directions, and ordinary in all others.
//!
//! They may be a source that the other rows hardly show, such as a heartbeat or the "on" state of a
//! switch, which no fit to those rows would find. So the fit starts with them, and then judges them.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Axis};

use super::background::log_round;
use super::{Distance, MIN_GROUP};
use crate::linalg::{highest, mul, normalise_rows, orthonormalise, projection, ranked, row};
use crate::random::at_most;
use crate::statistics::{median, order_statistic};
use crate::table::{Sample, positions};
use crate::{Control, Result};

/// Fewer rows than this share no direction.
const MIN_ROWS: usize = 3;
/// Rows that are compared with each other at once.
const POOL: usize = 1000;

/// Those of the rows outside `inliers` that lie along a line or a flat, in order.
pub fn shared_rows(
    sample: Sample<'_>,
    distance: &Distance,
    inliers: &[bool],
    control: &Control,
) -> Result<Vec<usize>> {
    let whitened = |rows: &[usize]| {
        distance.metric.apply(sample.centred(rows.iter().copied(), &distance.centre))
    };
    // A suspect that is not far out is in a point mass.
    let mut rows = positions(inliers, false);
    let mut lengths = squares(&whitened(&rows)).into_iter();
    rows.retain(|_| lengths.next() > Some(distance.cutoff));
    if rows.len() < MIN_ROWS || sample.n_columns() < 2 {
        return Ok(Vec::new());
    }
    let far = whitened(&rows);
    let mut suspects = Suspects {
        lengths: squares(&far),
        backgrounds: squares(&far).mapv(log_round(far.ncols())),
        far,
        core: whitened(&at_most(&positions(inliers, true), POOL / 2, 0)),
        distance,
        sizes: vec![0; rows.len()],
    };
    for round in 0.. {
        let open = suspects.open();
        let has_lines = suspects.take_lines(&at_most(&open, POOL, round), control)?;
        if !(has_lines && open.len() > POOL || suspects.take_flat(control)?) {
            break;
        }
    }
    // Where most suspects have no direction, chance lines up a few.
    let fewest = if 2 * suspects.open().len() < rows.len() { MIN_ROWS } else { MIN_GROUP };
    let shared = rows.into_iter().zip(suspects.sizes).filter(|&(_, size)| size >= fewest);
    Ok(shared.map(|(row, _)| row).collect())
}

/// The suspects that are `far` out, and some rows of the `core`, all whitened. A flat is a subspace through
/// the centre, given by an orthonormal basis in the same coordinates.
struct Suspects<'a> {
    far: Array2<f64>,
    /// Squared.
    lengths: Array1<f64>,
    /// The log density of each as an outlier.
    backgrounds: Array1<f64>,
    core: Array2<f64>,
    distance: &'a Distance,
    /// For each suspect, the size of the group in which it is taken. While that is zero it is open.
    sizes: Vec<usize>,
}

impl Suspects<'_> {
    /// Tries the line through each suspect that has more others at a small angle than chance would give.
    fn take_lines(&mut self, pool: &[usize], control: &Control) -> Result<bool> {
        let mut bearings = self.far.select(Axis(0), pool);
        normalise_rows(&mut bearings);
        let alignments = mul(bearings.view(), bearings.t()).mapv_into(|cosine| cosine * cosine);
        let null_level = 1.0 - (pool.len() as f64).powf(-2.0 / (self.far.ncols() - 1) as f64);
        let mut is_tried = vec![false; self.sizes.len()];
        // The farthest show a direction best.
        for a in ranked(pool.iter().map(|&probe| self.lengths[probe])) {
            let nearest = highest(row(&alignments, a), MIN_ROWS);
            let is_alone =
                nearest.get(MIN_ROWS - 1).is_none_or(|&b| alignments[(a, b)] < null_level);
            if is_tried[pool[a]] || is_alone {
                continue;
            }
            control.check()?;
            let company = Vec::from_iter(nearest.into_iter().map(|b| pool[b]));
            let near = self.far.select(Axis(0), &company);
            let line =
                (0..2).try_fold(bearings.select(Axis(0), &[a]), |line, _| fitted(&near, &line));
            if let Some(line) = line.filter(|line| self.is_ordinary(&company, line)) {
                self.take_near(line).into_iter().for_each(|b| is_tried[b] = true);
            }
        }
        Ok(pool.iter().any(|&a| self.sizes[a] > 0))
    }

    /// Tries the flats that fit the open suspects best. They have two to five dimensions, which is enough for
    /// the heartbeats in an ECG.
    fn take_flat(&mut self, control: &Control) -> Result<bool> {
        let pool = self.far.select(Axis(0), &at_most(&self.open(), POOL, 0));
        for dimension in 2..=(pool.nrows() / MIN_GROUP).min(pool.ncols() / 2).min(5) {
            control.check()?;
            let starts = Vec::from_iter((0..dimension).map(|a| a * pool.nrows() / dimension));
            let start = orthonormalise(pool.select(Axis(0), &starts)).ok();
            let flat =
                start.and_then(|start| (0..12).try_fold(start, |flat, _| fitted(&pool, &flat)));
            if flat.is_some_and(|flat| self.take_near(flat).iter().any(|&a| self.sizes[a] > 0)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The open suspects that are likelier along this flat, once it fits them, than as outliers. They are
    /// taken if that pays for the flat by the BIC, and if they lie about it as the core does.
    fn take_near(&mut self, mut flat: Array2<f64>) -> Vec<usize> {
        let ((m, p), dimension) = (self.far.dim(), flat.nrows());
        let (rest, round) = ((p - dimension) as f64, log_round(dimension));
        let variance = squares(&outside(&self.core, &flat)).mean().unwrap_or(1.0) / rest;
        let (mut around, mut members, mut gain) = (Vec::new(), Vec::new(), 0.0);
        for _ in 0..3 {
            let along = squares(&mul(self.far.view(), flat.t()));
            let is_around = |&a: &usize| {
                (1.0 - 1e-12) * self.lengths[a] - along[a] <= 4.0 * self.distance.cutoff
            };
            around = Vec::from_iter((0..m).filter(|&a| self.sizes[a] == 0).filter(is_around));
            let off = squares(&outside(&self.far.select(Axis(0), &around), &flat));
            let logs = (off / variance + rest * (TAU * variance).ln()) * -0.5;
            let gain_of =
                |(&a, log): (&usize, f64)| (a, log + round(along[a]) - self.backgrounds[a]);
            let pairs = around.iter().zip(logs).map(gain_of);
            let gains: Vec<f64>;
            (members, gains) = pairs.filter(|pair| pair.1 > 0.0).unzip();
            let near = (members.len() >= MIN_ROWS).then(|| self.far.select(Axis(0), &members));
            let Some(next) = near.and_then(|near| fitted(&near, &flat)) else { return members };
            let inner = 0.25 * median(&mut along.select(Axis(0), &members).to_vec());
            around.retain(|&a| along[a] >= inner);
            (flat, gain) = (next, gains.iter().sum());
        }
        let (near, count) = (self.far.select(Axis(0), &members), members.len() as f64);
        let information = count * median(&mut squares(&near).to_vec()) / (variance * p as f64);
        let penalty =
            0.5 * dimension as f64 * rest * information.ln() + count * (m as f64 / count).ln();
        // A few rows along one column are more likely to have wrong cells. A few at one place on their line,
        // within the six deviations that the core spans, are a cluster of outliers.
        let is_column = || self.is_ordinary(&members, &self.distance.metric.nearest_column(&flat));
        let places = near.dot(&flat.row(0));
        let is_clump = || places.iter().all(|a| places.iter().all(|b| a - b < 6.0));
        let is_few =
            members.len() < MIN_GROUP * dimension && (dimension > 1 || is_column() || is_clump());
        // A slice of a wider cloud has more rows beside it than on it, and a point mass hardly spreads.
        if gain > penalty
            && !is_few
            && self.is_ordinary(&around, &flat)
            && spread(&outside(&near, &flat)) >= 0.2 * spread(&outside(&self.core, &flat))
        {
            members.iter().for_each(|&a| self.sizes[a] = members.len());
        }
        members
    }

    /// Whether most of these suspects are as near the flat as nearly all of the core is.
    fn is_ordinary(&self, rows: &[usize], flat: &Array2<f64>) -> bool {
        let distances = |z: &Array2<f64>| squares(&outside(z, flat)).to_vec();
        let middle = median(&mut distances(&self.far.select(Axis(0), rows)));
        middle <= self.distance.cutoff
            && middle <= order_statistic(&mut distances(&self.core), 19 * self.core.nrows() / 20)
    }

    fn open(&self) -> Vec<usize> {
        (0..self.sizes.len()).filter(|&a| self.sizes[a] == 0).collect()
    }
}

/// The median squared distance of the rows from their medians.
fn spread(z: &Array2<f64>) -> f64 {
    let centred = z - &z.map_axis(Axis(0), |column| median(&mut column.to_vec()));
    median(&mut squares(&centred).to_vec())
}

/// One step of reweighted least squares toward the flat that `z` lies nearest (Lerman and Maunu 2018).
fn fitted(z: &Array2<f64>, flat: &Array2<f64>) -> Option<Array2<f64>> {
    let weighted = mul(flat.view(), z.t()) / (squares(&outside(z, flat)) + z.ncols() as f64);
    orthonormalise(mul(weighted.view(), z.view())).ok()
}

/// One projection would leave what rounding took from the basis, which matters far out.
fn outside(z: &Array2<f64>, flat: &Array2<f64>) -> Array2<f64> {
    let once = |z: &Array2<f64>| z - projection(z.view(), flat.view());
    once(&once(z))
}

fn squares(z: &Array2<f64>) -> Array1<f64> {
    z.map_axis(Axis(1), |row| row.dot(&row))
}
