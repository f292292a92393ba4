//! The inliers in order of time, and the search of them for autoregressions.
//!
//! Directions outside a joint fit are taken for white noise. So every direction that remembers its past joins
//! the fit, whether or not it is wanted in the end.

use ndarray::Array2;

use super::complete_cases::MIN_ROWS;
use super::{Request, SHORT, for_sources};
use crate::data::rows::Whitened;
use crate::init::{autocorrelated, free_supports, is_autocorrelated, search_densely, tie_blocks};
use crate::model::{Component, Rows, Series};
use crate::outliers::Prepared;
use crate::serial::{Filter, Runs};
use crate::solve::{JointFit, ROUGH};
use crate::table::{Whitening, positions};
use crate::{Control, Result};

/// Rows that come in shorter runs than this, on average, say too little of their lags.
const MIN_RUN: usize = 4;

pub struct Timeline {
    /// The rows of the table that are used.
    pub rows: Vec<usize>,
    pub whitening: Whitening,
    pub series: Series,
    correlations: Vec<Array2<f64>>,
    /// The share of their cells that is filled in.
    pub drawn: f64,
}

impl Timeline {
    /// Rows with filled cells are left out, if the others will do.
    pub fn new(prepared: &Prepared<'_>, request: &Request, control: &Control) -> Result<Self> {
        let (sample, inliers) = (prepared.sample(), positions(&prepared.inliers, true));
        let n_filled = |i: usize| match &prepared.filled {
            Some(filled) => filled.row(i).iter().filter(|&&is_filled| is_filled).count(),
            None => 0,
        };
        let of_rows = |rows: &[usize]| {
            let times = Vec::from_iter(rows.iter().map(|&i| request.time(i)));
            let whitening = Whitening::of_rows(sample, rows, control)?;
            let data = Whitened::new(sample, rows, &whitening, control)?;
            let series = Series { data, runs: Runs::new(&times, request.max_lag) };
            let correlations = series.correlations(control)?;
            let n_drawn: usize = rows.iter().map(|&i| n_filled(i)).sum();
            let drawn = n_drawn as f64 / (rows.len() * sample.n_columns()) as f64;
            Ok(Self { rows: rows.to_vec(), whitening, series, correlations, drawn })
        };
        let whole = Vec::from_iter(inliers.iter().copied().filter(|&i| n_filled(i) == 0));
        let n_runs = whole.chunk_by(|a, b| a + 1 == *b).count();
        match whole.len() >= (MIN_ROWS * sample.n_columns()).max(MIN_RUN * n_runs) {
            true => of_rows(&whole).or_else(|_| of_rows(&inliers)),
            false => of_rows(&inliers),
        }
    }

    fn rows<'a>(&'a self, control: &'a Control) -> Rows<'a> {
        Rows {
            series: Some(&self.series),
            ..Rows::new(&self.whitening, &self.series.data, control)
        }
    }

    /// The directions outside those `known` that remember their past, and the filter of the next best.
    pub fn autocorrelated(
        &self,
        known: &[Component],
        control: &Control,
    ) -> Result<(Vec<Component>, Filter)> {
        autocorrelated(self.rows(control), &self.series, &self.correlations, known)
    }

    /// A rough fit of all that is not white noise, from these starts. Nothing, if none of it remembers.
    pub fn search<'a>(
        &'a self,
        starts: &[Component],
        control: &'a Control,
    ) -> Result<Option<JointFit<'a>>> {
        let (rows, n, p) = (self.rows(control), self.whitening.n_rows, self.whitening.mean.len());
        let mut components = starts.to_vec();
        free_supports(&mut components, p);
        components.iter_mut().for_each(|component| component.density.is_tied = false);
        components.extend(self.autocorrelated(&components, control)?.0);
        if components.is_empty() {
            return Ok(None);
        }
        let mut joint = JointFit::new(rows, &components)?;
        if !joint.densities.iter().any(|density| is_autocorrelated(&density.filter, n, p)) {
            return Ok(None);
        }
        for _ in 0..3 {
            joint.ascend(SHORT)?;
            let mut components = joint.components();
            let more = self.autocorrelated(&components, control)?.0;
            let is_freed = free_supports(&mut components, p);
            if !search_densely(rows, &self.series, &mut components)? && more.is_empty() && !is_freed
            {
                break;
            }
            joint = JointFit::new(rows, &[components, more].concat())?;
        }
        let mut components = joint.components();
        tie_blocks(&mut components, n, p);
        if components.iter().any(|component| component.density.is_tied) {
            joint = JointFit::new(rows, &components)?;
        }
        joint.ascend(for_sources(ROUGH, components.len()))?;
        Ok(Some(joint))
    }
}
