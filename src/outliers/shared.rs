//! Suspects that are far out along shared directions, and ordinary in all others.
//!
//! They may be a source that the other rows hardly show, such as a heartbeat or the "on" state of a
//! switch, which no fit to those rows would find. So the fit starts with them, and then judges them.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Axis};

use super::Distance;
use super::background::{log_background, log_round};
use crate::linalg::{highest, mul, normalise_rows, orthonormalise, ranked, row};
use crate::random::at_most;
use crate::statistics::{median, order_statistic};
use crate::table::{Sample, positions};
use crate::{Control, Result};

/// Fewer rows than this share no direction.
const MIN_ROWS: usize = 5;
/// Rows that are compared with each other at once.
const POOL: usize = 1000;

/// Those of the rows outside `inliers` that lie along a line or a flat. The columns have these `scales`.
pub fn shared_rows(
    sample: Sample<'_>,
    (distance, scales): (&Distance, &[f64]),
    inliers: &[bool],
    control: &Control,
) -> Result<Vec<usize>> {
    let (mut rows, p) = (positions(inliers, false), sample.n_columns());
    let whitened = |rows: &[usize]| {
        distance.metric.apply(sample.centred(rows.iter().copied(), &distance.centre))
    };
    // A suspect that is not far out is in a knot. The farthest show a direction best, and come first.
    let lengths = squares(&whitened(&rows));
    let far = ranked(lengths.iter().copied()).into_iter().filter(|&a| lengths[a] > distance.cutoff);
    rows = far.map(|a| rows[a]).collect();
    if rows.len() < MIN_ROWS || p < 2 {
        return Ok(Vec::new());
    }
    let values = sample.gather(&rows);
    let logs = log_background(
        Sample::new(values.view()),
        (&distance.centre, scales),
        &distance.metric,
        control,
    )?;
    let mut suspects = Suspects {
        far: whitened(&rows),
        backgrounds: Array1::from(logs) - distance.metric.log_volume(),
        core: whitened(&at_most(&positions(inliers, true), POOL / 2, 0)),
        cutoff: distance.cutoff,
        is_taken: vec![false; rows.len()],
    };
    for round in 0.. {
        let open = positions(&suspects.is_taken, false);
        let pool = at_most(&open, POOL, round);
        let has_lines = pool.len() >= MIN_ROWS && suspects.take_lines(&pool, control)?;
        if !(has_lines && pool.len() < open.len() || suspects.take_flat(control)?) {
            break;
        }
    }
    let mut shared =
        Vec::from_iter(positions(&suspects.is_taken, true).into_iter().map(|a| rows[a]));
    shared.sort_unstable();
    Ok(shared)
}

/// Whitened rows. A flat is an orthonormal basis in the same coordinates.
struct Suspects {
    far: Array2<f64>,
    /// The log density of each as an outlier.
    backgrounds: Array1<f64>,
    core: Array2<f64>,
    cutoff: f64,
    is_taken: Vec<bool>,
}

impl Suspects {
    /// Tries the line through each suspect that has more others at a small angle than chance would give.
    fn take_lines(&mut self, pool: &[usize], control: &Control) -> Result<bool> {
        let mut bearings = self.far.select(Axis(0), pool);
        normalise_rows(&mut bearings);
        let alignments = mul(bearings.view(), bearings.t()).mapv_into(|cosine| cosine * cosine);
        let chance = 1.0 - (pool.len() as f64).powf(-2.0 / (self.far.ncols() - 1) as f64);
        let (mut is_tried, mut has_any) = (vec![false; self.is_taken.len()], false);
        for (a, &probe) in pool.iter().enumerate() {
            let nearest = highest(row(&alignments, a), MIN_ROWS);
            if is_tried[probe]
                || self.is_taken[probe]
                || nearest.iter().any(|&b| alignments[(a, b)] < chance)
            {
                continue;
            }
            control.check()?;
            let company = Vec::from_iter(nearest.into_iter().map(|b| pool[b]));
            let near = self.far.select(Axis(0), &company);
            let line =
                (0..2).try_fold(bearings.select(Axis(0), &[a]), |line, _| fitted(&near, &line));
            let line = line.filter(|line| self.is_ordinary(&near, line));
            let members = line.map_or(company, |line| self.take_near(line));
            members.into_iter().for_each(|b| is_tried[b] = true);
            has_any |= self.is_taken[probe];
        }
        Ok(has_any)
    }

    /// Tries the flats that fit the open suspects best, of as many dimensions as a beating heart can span.
    fn take_flat(&mut self, control: &Control) -> Result<bool> {
        let open = positions(&self.is_taken, false);
        let pool = self.far.select(Axis(0), &at_most(&open, POOL, 0));
        for dimension in 2..=(pool.nrows() / (2 * MIN_ROWS)).min(pool.ncols() / 2).min(5) {
            control.check()?;
            let starts = Vec::from_iter((0..dimension).map(|a| a * pool.nrows() / dimension));
            let start = orthonormalise(pool.select(Axis(0), &starts)).ok();
            let flat =
                start.and_then(|start| (0..12).try_fold(start, |flat, _| fitted(&pool, &flat)));
            if flat.is_some_and(|flat| self.take_near(flat).iter().any(|&a| self.is_taken[a])) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The open suspects that are likelier along this flat, once it fits them, than as outliers. They are
    /// taken if that pays for the flat by the BIC.
    fn take_near(&mut self, mut flat: Array2<f64>) -> Vec<usize> {
        let ((m, p), dimension) = (self.far.dim(), flat.nrows());
        let (rest, round) = ((p - dimension) as f64, log_round(dimension));
        let variance = squares(&outside(&self.core, &flat)).mean().unwrap_or(1.0) / rest;
        let (mut members, mut gain) = (Vec::new(), 0.0);
        for _ in 0..3 {
            let along = squares(&mul(self.far.view(), flat.t())).mapv(&round);
            let off = squares(&outside(&self.far, &flat)) / variance + rest * (TAU * variance).ln();
            let gains = along - 0.5 * off - &self.backgrounds;
            members = Vec::from_iter((0..m).filter(|&a| gains[a] > 0.0 && !self.is_taken[a]));
            gain = members.iter().map(|&a| gains[a]).sum();
            let is_enough = members.len() >= MIN_ROWS * dimension;
            match is_enough.then(|| fitted(&self.far.select(Axis(0), &members), &flat)).flatten() {
                Some(next) => flat = next,
                None => return members,
            }
        }
        let (near, count) = (self.far.select(Axis(0), &members), members.len() as f64);
        let information = count * median(&mut squares(&near).to_vec()) / (variance * p as f64);
        let price =
            0.5 * dimension as f64 * rest * information.ln() + count * (m as f64 / count).ln();
        // A knot spreads less than the core does. A slice of a wider cloud has more rows beside it than on it.
        let spreads = [&near, &self.core].map(|z| spread(&outside(z, &flat)));
        let (along, off) =
            (squares(&mul(self.far.view(), flat.t())), squares(&outside(&self.far, &flat)));
        let reach = 0.25 * median(&mut along.select(Axis(0), &members).to_vec());
        let around = (0..m)
            .filter(|&a| !self.is_taken[a] && along[a] >= reach && off[a] <= 4.0 * self.cutoff);
        let around = self.far.select(Axis(0), &Vec::from_iter(around));
        if gain > price && spreads[0] >= 0.2 * spreads[1] && self.is_ordinary(&around, &flat) {
            members.iter().for_each(|&a| self.is_taken[a] = true);
        }
        members
    }

    /// Whether most of these rows are as near the flat as nearly all of the core is.
    fn is_ordinary(&self, z: &Array2<f64>, flat: &Array2<f64>) -> bool {
        let [mut own, mut usual] = [z, &self.core].map(|z| squares(&outside(z, flat)).to_vec());
        !own.is_empty()
            && median(&mut own) <= order_statistic(&mut usual, 19 * self.core.nrows() / 20)
    }
}

/// The median squared distance of the rows from their medians.
fn spread(z: &Array2<f64>) -> f64 {
    let centred = z - &z.map_axis(Axis(0), |column| median(&mut column.to_vec()));
    median(&mut squares(&centred).to_vec())
}

/// One step toward the flat that `z` lies nearest. Rows far from it count little.
fn fitted(z: &Array2<f64>, flat: &Array2<f64>) -> Option<Array2<f64>> {
    let weighted = mul(flat.view(), z.t()) / (squares(&outside(z, flat)) + z.ncols() as f64);
    orthonormalise(mul(weighted.view(), z.view())).ok()
}

/// One projection would leave what rounding took from the basis, which matters far out.
fn outside(z: &Array2<f64>, flat: &Array2<f64>) -> Array2<f64> {
    let once = |z: &Array2<f64>| z - mul(mul(z.view(), flat.t()).view(), flat.view());
    once(&once(z))
}

fn squares(z: &Array2<f64>) -> Array1<f64> {
    z.map_axis(Axis(1), |row| row.dot(&row))
}
