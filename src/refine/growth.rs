//! Components grown from single columns, by score tests. This needs no matrix over all columns, and
//! finds sparse sources that a search over all of them would miss.

use ndarray::Array2;
use rayon::prelude::*;

use super::columns::{Columns, Novelty};
use super::joint::{Convergence, Joint, Rows};
use super::span::Basis;
use super::support::threshold;
use super::{Component, MAX_OVERLAP, ROUGH};
use crate::ica::{Density, FULL, Frame, Grid, Histogram, Whitened};
use crate::ics::Limits;
use crate::linalg::{axpy, dot, mul, normalise, ranked};
use crate::scatter::Sample;
use crate::serial::Serial;
use crate::{Control, Result};

/// Adds grown components to those `found`, until there are enough and the next is the weakest.
pub fn grow(
    columns: &Columns,
    found: &mut Vec<Component>,
    counts: &[Option<usize>],
    n_starts: usize,
    serial: Option<&Serial>,
    control: &Control,
) -> Result<()> {
    let (k, n_searched) = (counts.len(), found.len());
    let mut grower = Grower::new(columns, &*found, serial, control);
    while found.len() < (n_searched + k).min(columns.n_rows() - 2) {
        let Some(next) = grower.next(counts[found.len().min(k - 1)], n_starts)? else { break };
        if found
            .get(k - 1)
            .is_some_and(|weakest| weakest.density.negentropy > next.density.negentropy)
        {
            break;
        }
        grower.add(&next);
        found.push(next);
        Component::sort(found);
    }
    Ok(())
}

/// Fits one component, given others that are held fixed.
pub struct Grower<'a> {
    columns: &'a Columns,
    /// The values of the others.
    others: Basis,
    serial: Option<&'a Serial>,
    control: &'a Control,
}

impl<'a> Grower<'a> {
    pub fn new<'b>(
        columns: &'a Columns,
        others: impl IntoIterator<Item = &'b Component>,
        serial: Option<&'a Serial>,
        control: &'a Control,
    ) -> Self {
        Self { columns, others: columns.basis(others), serial, control }
    }

    pub fn add(&mut self, component: &Component) {
        self.others.add(self.columns.values_of(component));
    }

    /// The significant component that adds most to the others, from so many starts.
    pub fn next(&self, count: Option<usize>, n_starts: usize) -> Result<Option<Component>> {
        let (columns, p) = (self.columns, self.columns.n_columns());
        let starts = self.ranked_columns().into_par_iter().take(n_starts);
        let mut grown: Vec<Component> =
            starts.map(|j| self.grow(j, count)).collect::<Result<_>>()?;
        grown.retain(|component| self.others.overlap(&columns.values_of(component)) < MAX_OVERLAP);
        // The strongest evidence picks the source, and the price of loadings picks its support.
        let evidence = |c: &Component| c.evidence(p) + self.separation(c);
        let Some(strongest) = highest(&grown, evidence).filter(|c| evidence(c) > 0.0) else {
            return Ok(None);
        };
        let source = columns.basis([strongest]);
        let same = grown.iter().filter(|c| source.overlap(&columns.values_of(c)) > MAX_OVERLAP);
        Ok(highest(same, |component| self.merit(component)).cloned())
    }

    /// The component at its maximum, with its standard errors.
    pub fn finish(
        &self,
        component: &Component,
        limits: Limits,
    ) -> Result<(Component, (Convergence, Vec<f64>))> {
        self.on_support(component, |mut joint| {
            let convergence = joint.ascend(limits)?;
            Ok((joint.components(), (convergence, joint.standard_errors()?.remove(0))))
        })
    }

    /// The columns by the non-Gaussianity of their parts outside the others.
    fn ranked_columns(&self) -> Vec<usize> {
        let n = self.columns.n_rows() as f64;
        let of_column = |j: usize| {
            let mut y = self.others.new_part(self.columns.column(j).to_vec());
            let is_new = normalise(&mut y) > 1e-6 * n.sqrt();
            y.iter_mut().for_each(|v| *v *= n.sqrt());
            if is_new { FULL.of(&Histogram::of_values(&y, Grid::default())) } else { -1.0 }
        };
        let contrasts: Vec<f64> =
            (0..self.columns.n_columns()).into_par_iter().map(of_column).collect();
        ranked(contrasts.iter().copied()).into_iter().filter(|&j| contrasts[j] >= 0.0).collect()
    }

    fn grow(&self, start: usize, count: Option<usize>) -> Result<Component> {
        let (columns, n) = (self.columns, self.columns.n_rows());
        let mut density = Density::of_values(columns.column(start));
        if let Some(serial) = self.serial {
            density.allow_for(serial, serial.series([(start, 1.0 / columns.scales[start])]));
            density = density.refit(&Histogram::of_values(columns.column(start), density.log.grid));
        }
        let mut component = Component::on(&[start], |j| 1.0 / columns.scales[j], &density);
        let mut novelty = Novelty::new(columns);
        novelty.add(start);
        while component.support.len() < count.unwrap_or(n / 4) {
            let (scores, variance) = self.scores(&component);
            let Some((j, gain)) = novelty.best(&scores) else { break };
            // Far from the maximum the score test understates the gain, so the refit decides.
            if count.is_none() && n as f64 * gain < 0.5 * self.price() * variance {
                break;
            }
            let (mut larger, position) =
                (component.clone(), component.support.partition_point(|&i| i < j));
            larger.support.insert(position, j);
            larger.loadings.insert(position, 1e-6 / columns.scales[j]);
            let fit = |mut joint: Joint<'_>| joint.ascend(ROUGH).map(|_| (joint.components(), ()));
            let (larger, ()) = self.on_support(&larger, fit)?;
            if count.is_none() && self.merit(&larger) <= self.merit(&component) {
                break;
            }
            novelty.add(j);
            component = larger;
        }
        if count.is_some() || component.support.len() == 1 {
            return Ok(component);
        }
        // Newcomers may have made earlier columns redundant.
        let prune = |joint: Joint<'_>| Ok((joint.select(&[None], self.price())?.components(), ()));
        Ok(self.on_support(&component, prune)?.0)
    }

    /// Each row's pull on the component, and the variance of that pull.
    fn scores(&self, component: &Component) -> (Vec<f64>, f64) {
        let (density, y) = (&component.density, self.columns.values_of(component));
        let information = density.information(&Histogram::of_values(&y, density.log.grid));
        let mut scores: Vec<f64> = y.iter().map(|&y| density.score(y, &information)).collect();
        let rest = self.others.new_part(y.clone());
        axpy(&mut scores, y.len() as f64 / dot(&rest, &rest).max(1e-12), &rest);
        axpy(&mut scores, -1.0, &y);
        (scores, information.variance)
    }

    /// Runs `work` on a joint fit that has just this component, and just its columns.
    fn on_support<T>(
        &self,
        component: &Component,
        work: impl FnOnce(Joint<'_>) -> Result<(Vec<Component>, T)>,
    ) -> Result<(Component, T)> {
        let (support, n, control) = (&component.support, self.columns.n_rows(), self.control);
        let (values, all) = (self.columns.table(support), Vec::from_iter(0..n));
        let sample = Sample::new(values.view());
        let frame =
            Frame::of_rows(sample, &all, control).map_err(|error| error.renumbered(support))?;
        let data = Whitened::new(sample, &all, &frame, control)?;
        let others = Array2::from_shape_fn((self.others.0.len(), n), |(j, i)| self.others.0[j][i]);
        let covariances = mul(others.view(), values.view()) / (n as f64).sqrt();
        let fixed = mul(covariances.view(), frame.whitener.t());
        let rows = Rows {
            frame: &frame,
            data: &data,
            fixed: Some(&fixed),
            serial: self.serial.map(|serial| (serial, Some(&support[..]))),
            control,
        };
        let local = Component { support: (0..support.len()).collect(), ..component.clone() };
        let (mut fitted, outcome) = work(Joint::new(rows, &[local])?)?;
        fitted[0].support.iter_mut().for_each(|j| *j = support[*j]);
        Ok((fitted.remove(0), outcome))
    }

    fn price(&self) -> f64 {
        threshold(self.columns.n_rows(), self.columns.n_columns())
    }

    /// What a correlation with the others takes from twice the log-likelihood.
    fn separation(&self, component: &Component) -> f64 {
        let overlap = self.others.overlap(&self.columns.values_of(component));
        self.columns.n_rows() as f64 * (-overlap.min(1.0 - 1e-12)).ln_1p()
    }

    fn merit(&self, component: &Component) -> f64 {
        let size = component.support.len() as f64;
        component.density.statistic + self.separation(component) - self.price() * size
    }
}

/// The first of the candidates that score highest, so that rounding decides no tie.
fn highest<'a>(
    candidates: impl IntoIterator<Item = &'a Component>,
    score: impl Fn(&Component) -> f64,
) -> Option<&'a Component> {
    let scored = candidates.into_iter().map(|candidate| (score(candidate), candidate));
    scored
        .reduce(|best, other| if other.0 > best.0 + 1e-3 { other } else { best })
        .map(|best| best.1)
}
