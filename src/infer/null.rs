//! What is left of a table when there is no source to find, and the test of components against that.
//!
//! Noise is Gaussian, but for a scale that all directions of a row may share (`scale.rs`). Its rows may be repeated,
//! and may depend on each other (`inflation.rs`). Its columns may be skewed one by one (`columns.rs`).
//!
//! The test has one form. A component's values are taken on the distinct rows, and freed of any shared scale. Twice
//! their log-likelihood over the Gaussian's is divided by its inflation, and must pass what a search of so many
//! fewer rows reaches. In a series, prewhitened rows give a second try, as they are worth more.

use std::sync::OnceLock;

use super::inflation::inflations;
use super::rows::TestRows;
use super::scale::Spherical;
use super::{Test, columns};
use crate::data::rows::InMemory;
use crate::density::{Bar, Density, Inflation, Standing, count_sources, null_level, search_cost};
use crate::dependence::{Dependence, NEGLIGIBLE, Sequences, test_inflation};
use crate::linalg::ranked;
use crate::model::Component;
use crate::table::{mask, positions};
use crate::{Control, Result};

pub struct Null {
    pub dependence: Dependence,
    p: usize,
    /// The distinct ones among the inliers that were searched.
    rows: TestRows,
    /// Those inliers, and their share of all.
    n_searched: usize,
    share: f64,
    /// What the search has found, and a few more directions. Its sources are no noise, whether or not they are wanted.
    found: Vec<Component>,
    prewhitened: OnceLock<Vec<(TestRows, Sequences)>>,
}

/// Twice a log-likelihood ratio, and the independent rows that it is worth.
#[derive(Clone, Copy)]
struct Statistic {
    value: f64,
    n_rows: f64,
}

impl Statistic {
    fn new(value: f64, n_rows: usize, inflation: f64) -> Self {
        Self { value: value / inflation, n_rows: n_rows as f64 / inflation }
    }

    fn evidence(self, size: usize, p: usize) -> f64 {
        self.value - null_level(size, p, self.n_rows)
    }
}

impl Null {
    pub fn new(
        dependence: Dependence,
        p: usize,
        rows: TestRows,
        n_searched: usize,
        share: f64,
        found: Vec<Component>,
    ) -> Self {
        Self { dependence, p, rows, n_searched, share, found, prewhitened: OnceLock::new() }
    }

    /// As [`columns::apart`].
    pub fn apart(&self, components: &[Component]) -> Option<Vec<Component>> {
        columns::apart(&self.rows, components, self.p)
    }

    /// Of components that a search has found significant in independent Gaussian rows.
    pub fn tests(&self, components: &[Component], control: &Control) -> Result<Vec<Test>> {
        let (k, n) = (components.len(), self.rows.n_rows());
        if k == 0 {
            return Ok(Vec::new());
        }
        let serial = inflations(&self.dependence, components, self.p, control)?;
        // Rows that are drawn from a longer table depend on each other less.
        let inflation =
            |i: usize| serial.get(i).map_or(1.0, |own| 1.0 + (own.test - 1.0) * self.share);
        let all = self.rows.with_others(components, &self.found);
        let searched = |i: usize| all[i].density.statistic_on(self.n_searched);
        let plain =
            Vec::from_iter((0..all.len()).map(|i| Statistic::new(searched(i), n, inflation(i))));
        let is_noise = |i: usize| {
            i >= k && !all[i].is_significant(self.p)
                || serial.get(i).is_some_and(|own| own.test >= NEGLIGIBLE)
                    && plain[i].evidence(all[i].support.len(), self.p) <= 0.0
        };
        let mut spherical = Spherical::new(&self.rows, &all, is_noise);
        // Slow series are large in the same rows by chance, which only their dependence would tell from a scale.
        if self.dependence.is_ignored() {
            spherical.shares.fill(false);
        }
        let test = |i: usize| {
            let mut inflation = serial[i].times(self.dependence.copies);
            inflation.direction *= spherical.inflation(i, &components[i].density);
            Test { is_significant: false, inflation }
        };
        let mut tests = Vec::from_iter((0..k).map(test));

        let mut statistics = plain[..k].to_vec();
        let open = Vec::from_iter((0..k).filter(|&i| spherical.shares[i] || n < self.n_searched));
        let statistic =
            |i, y: &[f32]| Statistic::new(Density::of_values(y).statistic, n, inflation(i));
        let evidence =
            |i: usize, own: &Statistic| own.evidence(components[i].support.len(), self.p);
        spherical
            .statistics(open, statistic, evidence)
            .into_iter()
            .for_each(|(i, own)| statistics[i] = own);

        // One that loses next to nothing keeps the verdict of the search, which knows its own rivals.
        // If others vouch for it, they must lose no more.
        let margin = |i: usize| statistics[i].value * NEGLIGIBLE - searched(i);
        let others_stand = (0..k).map(margin).sum::<f64>() > 0.0;
        let is_alone = |own: &Component| {
            own.density.standing != Standing::Vouched || own.evidence(self.p) > 0.0
        };
        let stands = |i: usize| margin(i) > 0.0 && (others_stand || is_alone(&components[i]));
        let passed = self.passed(components, &statistics);
        let mut passed = Vec::from_iter((0..k).map(|i| passed[i] || stands(i)));
        if passed.contains(&false) {
            self.second_try(&all, &serial, &mut passed, control)?;
        }
        for ((test, component), passed) in tests.iter_mut().zip(components).zip(passed) {
            // A fixed size of support may have left nothing of the source.
            test.is_significant = passed && component.density.evidence(1, 1) > 0.0;
        }
        Ok(tests)
    }

    fn passed(&self, components: &[Component], statistics: &[Statistic]) -> Vec<bool> {
        let order = ranked(statistics.iter().map(|own| own.value));
        let sorted =
            Vec::from_iter(order.iter().map(|&i| (statistics[i].value, statistics[i].n_rows)));
        let is_source = mask(&order[..count_sources(&sorted, self.p, Bar::Free)], order.len());
        let passes = |i: usize| statistics[i].evidence(components[i].support.len(), self.p) > 0.0;
        (0..order.len()).map(|i| is_source[i] || passes(i)).collect()
    }

    /// A component passes if it does so in the prewhitened rows of every series. The search has seen only the part of
    /// those rows that was in the others, which is taken as the ratio of the two inflations, unless a series is
    /// pliable.
    fn second_try(
        &self,
        components: &[Component],
        serial: &[Inflation],
        passed: &mut [bool],
        control: &Control,
    ) -> Result<()> {
        let prewhitened = self.prewhitened.get_or_init(|| {
            let whole = self.dependence.series.iter().filter(|series| series.weight == 1.0);
            let all = whole.map(|series| {
                let (values, sequences) = series.prewhitened()?;
                Some((TestRows::new(&InMemory::new(values, None, control)).ok()?, sequences))
            });
            all.collect::<Option<_>>().unwrap_or_default()
        });
        let is_pliable = self.dependence.series.iter().any(|series| series.is_pliable);
        let mut again = vec![!prewhitened.is_empty(); passed.len()];
        for (rows, sequences) in prewhitened {
            control.check()?;
            let cost =
                |i: usize| search_cost(components[i].support.len(), self.p, rows.n_rows() as f64);
            let evidence = |i: usize, y: &[f32]| {
                let (density, own) = (Density::of_values(y), sequences.autocorrelation(y));
                let level = |inflation: f64| {
                    let seen = if is_pliable { 1.0 } else { (inflation / serial[i].test).min(1.0) };
                    null_level(1, passed.len(), f64::INFINITY) + cost(i) * seen
                };
                let enough = density.statistic / level(f64::INFINITY);
                let inflation = test_inflation(
                    (sequences, Default::default()),
                    &own,
                    || density.gains(y),
                    enough,
                );
                density.statistic / inflation - level(inflation)
            };
            let spherical = Spherical::new(rows, components, |i| {
                !passed.get(i).unwrap_or(&components[i].is_significant(self.p))
            });
            for (i, evidence) in
                spherical.statistics(positions(passed, false), evidence, |_, &own| own)
            {
                again[i] &= evidence > 0.0;
            }
        }
        passed.iter_mut().zip(again).for_each(|(passed, again)| *passed |= again);
        Ok(())
    }
}
