//! Finding components one after another, each from several starts, and then fitting them jointly.

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use statrs::function::factorial::ln_binomial;

use super::Request;
use super::columns::{Columns, mean_product, standardize};
use super::component::Component;
use super::dense::{Dense, SAME, ranked};
use super::density::{DEGREES_OF_FREEDOM, Density, rough_negentropy};
use super::others::Others;
use super::support::{ROUGH, Selector};
use crate::ics::Limits;
use crate::statistics::chi2_upper_quantile;
use crate::{Control, Error, Result};

/// Summits of the dense search that are made sparse.
const FINALISTS: usize = 2;
/// Single columns from which supports are grown, with and without a dense search beside them.
const COLUMN_STARTS: (usize, usize) = (2, 12);
/// A component is new if the earlier ones explain less than this share of its variance.
const MAX_OVERLAP: f64 = 0.5;
/// What each free loading can add to the statistic on Gaussian data; `benches/accuracy.py`
/// measures the resulting false alarm rate.
const CHANCE_PER_LOADING: f64 = 4.0;

pub struct Found {
    pub component: Component,
    /// Whether it is more non-Gaussian than a search of Gaussian data would find.
    pub significant: bool,
}

/// The components, by decreasing negentropy.
pub fn find_components(
    columns: &Columns,
    dense: Option<Dense<'_>>,
    request: &Request,
    control: &Control,
) -> Result<Vec<Found>> {
    let k = request.counts.len().min(columns.n_rows() - 2);
    let mut search =
        Search { columns, dense, found: Vec::new(), correlation: Array2::eye(k), control };
    for &count in &request.counts[..k] {
        let next = search.next(count)?;
        if request.only_significant && !next.significant {
            break;
        }
        if let Some(dense) = &mut search.dense {
            dense.deflate(&next.component);
        }
        search.found.push(next);
        search.correlate(search.found.len() - 1);
    }
    search.fit_jointly(request.limits)?;
    search
        .found
        .sort_by(|a, b| b.component.density.negentropy.total_cmp(&a.component.density.negentropy));
    Ok(search.found)
}

struct Search<'a> {
    columns: &'a Columns,
    dense: Option<Dense<'a>>,
    found: Vec<Found>,
    /// Of the components found.
    correlation: Array2<f64>,
    control: &'a Control,
}

impl Search<'_> {
    /// The component that adds most to those before it. Once only noise is left, any direction
    /// outside them will do.
    fn next(&self, count: Option<usize>) -> Result<Found> {
        let (columns, p) = (self.columns, self.columns.n_columns());
        let others = self.others(|_| true)?;
        let selector = Selector { columns, count, others: &others, control: self.control };
        let start_at =
            |support, loadings| Component::new(columns, support, loadings, &Density::default());
        let exhausted = self.found.iter().any(|found| !found.significant);

        let mut starts = Vec::new();
        let mut n_singles = COLUMN_STARTS.1;
        if let Some(dense) = &self.dense {
            n_singles = COLUMN_STARTS.0;
            if exhausted {
                starts.extend(
                    dense.best_start().map(|loadings| start_at((0..p).collect(), loadings)),
                );
            } else {
                let summits = dense.summits(self.control)?.into_iter().take(FINALISTS);
                starts.extend(
                    summits.map(|s| Component::new(columns, s.support, s.loadings, &s.density)),
                );
            }
        }
        if starts.is_empty() || !exhausted {
            let singles = self.ranked_columns(&others).into_iter().take(n_singles);
            starts.extend(singles.map(|j| start_at(vec![j], vec![1.0])));
        }
        let first = starts.first().ok_or(Error::Numerical("The search for another component"))?;
        let target = others.new_part(&first.y);
        if exhausted {
            return Ok(Found { component: selector.approximate(&target)?, significant: false });
        }

        let refine = |start| selector.select(selector.fit(start, ROUGH)?);
        let mut candidates: Vec<Component> =
            starts.into_par_iter().map(refine).collect::<Result<_>>()?;
        candidates.retain(|candidate| others.overlap(&candidate.y) < MAX_OVERLAP);
        // The strongest evidence picks the source, and the price of loadings picks its support.
        let evidence = |c: &Component| c.statistic(&others) - reached_by_chance(c.support.len(), p);
        let component = match highest(candidates.iter(), evidence) {
            Some(strongest) => {
                let same =
                    candidates.iter().filter(|c| mean_product(&c.y, &strongest.y).powi(2) > SAME);
                highest(same, |c| selector.merit(c)).unwrap_or(strongest).clone()
            }
            None => selector.approximate(&target)?,
        };
        let significant = evidence(&component) > 0.0;
        Ok(Found { component, significant })
    }

    /// Fits each significant component given the others, in turn, until none moves.
    fn fit_jointly(&mut self, limits: Limits) -> Result<()> {
        let k = self.found.iter().take_while(|found| found.significant).count();
        let precisions: Vec<_> = self.found[..k]
            .iter()
            .map(|found| found.component.precision(self.columns))
            .collect::<Result<_>>()?;
        let turn = Limits { max_iter: 3, ..limits };
        for _ in 0..limits.max_iter {
            let mut moved = false;
            for (index, precision) in precisions.iter().enumerate() {
                let mut component = self.found[index].component.clone();
                let others = self.others(|other| other < k && other != index)?;
                component.ascend(self.columns, precision, &others, turn, self.control)?;
                moved |= component.n_iter > self.found[index].component.n_iter;
                self.found[index].component = component;
                self.correlate(index);
            }
            if !moved {
                break;
            }
        }
        Ok(())
    }

    fn others(&self, include: impl Fn(usize) -> bool) -> Result<Others<'_>> {
        let indices: Vec<usize> = (0..self.found.len()).filter(|&index| include(index)).collect();
        let values = indices.iter().map(|&index| &self.found[index].component.y[..]).collect();
        let correlation = self.correlation.select(Axis(0), &indices).select(Axis(1), &indices);
        Others::new(values, &correlation)
    }

    fn correlate(&mut self, index: usize) {
        for (other, found) in self.found.iter().enumerate() {
            let value = mean_product(&found.component.y, &self.found[index].component.y);
            self.correlation[(index, other)] = value;
            self.correlation[(other, index)] = value;
        }
    }

    /// The columns by the non-Gaussianity of their parts outside the others.
    fn ranked_columns(&self, others: &Others<'_>) -> Vec<usize> {
        let rough = |j: usize| {
            let mut y = others.new_part(self.columns.column(j));
            if standardize(&mut y).1 > 1e-6 { rough_negentropy(&y) } else { -1.0 }
        };
        ranked((0..self.columns.n_columns()).into_par_iter().map(rough).collect())
    }
}

/// The statistic that a support of this size rarely passes on Gaussian data.
fn reached_by_chance(size: usize, p: usize) -> f64 {
    let search = |size: usize| {
        CHANCE_PER_LOADING * (size - 1) as f64 + 2.0 * ln_binomial(p as u64, size as u64)
    };
    chi2_upper_quantile(1e-3, DEGREES_OF_FREEDOM) + search(size).min(search(p))
}

/// The first of the candidates that score highest, so that rounding decides no tie.
fn highest<'a>(
    candidates: impl Iterator<Item = &'a Component>,
    score: impl Fn(&Component) -> f64,
) -> Option<&'a Component> {
    let scored = candidates.map(|candidate| (score(candidate), candidate));
    scored
        .reduce(|best, other| if other.0 > best.0 + 1e-6 { other } else { best })
        .map(|best| best.1)
}
