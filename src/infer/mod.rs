//! What is said of a fitted component: whether it is more than noise, and how sure its loadings are.
//!
//! Without lags, dependence between rows moves no loading, except that copies raise the price of each in a support.

mod columns;
mod errors;
mod inflation;
mod null;
mod rows;
mod scale;
mod spectra;

use ndarray::{Array1, Array2, Axis};

pub use self::errors::standard_errors;
pub use self::null::Null;
pub use self::rows::TestRows;
pub use self::scale::Spherical;
pub use self::spectra::{
    SIMILAR, autocorrelated, count_similar, is_autocorrelated, null_bound, search_size,
};
use crate::density::{Inflation, Standing};
use crate::linalg::ranked;
use crate::model::{Autoregressive, Component};
use crate::solve::JointFit;
use crate::{Control, Result};

/// A component of the result.
#[derive(Clone)]
pub struct Estimate {
    pub component: Component,
    pub test: Test,
    /// Of each loading that `Component::on_columns` gives.
    pub standard_errors: Array1<f64>,
    /// The columns whose loadings outweigh their penalty, dependence allowed for.
    pub firm: Vec<usize>,
}

impl Estimate {
    /// Nothing is known of the loadings of noise, so each is its own standard error.
    pub fn of_noise(component: Component, axes: Option<&Array2<f64>>) -> Self {
        let standard_errors = component.on_columns(axes).abs();
        Self { component, test: Test::default(), standard_errors, firm: Vec::new() }
    }
}

/// The test of one component against noise.
#[derive(Clone, Copy, Default)]
pub struct Test {
    pub is_significant: bool,
    inflation: Inflation,
}

/// What tests and standard errors allow for.
#[derive(Clone, Copy)]
pub struct Inference<'a> {
    /// The number of columns that were searched.
    pub p: usize,
    pub null: &'a Null,
    /// The source model, if it has lags.
    pub series: Option<&'a Autoregressive<'a>>,
    /// Where the columns are scores, their axes. Standard errors are then on the columns of those.
    pub axes: Option<&'a Array2<f64>>,
    pub control: &'a Control,
}

impl Inference<'_> {
    /// Without lags, all but guests are taken to have passed the test for independent rows.
    pub fn tests(&self, components: &[Component]) -> Result<Vec<Test>> {
        if let Some(series) = self.series {
            return spectra::tests(components, series, &self.null.dependence);
        }
        let is_tested = |own: &Component| own.density.standing != Standing::Guest;
        let tested = Vec::from_iter(components.iter().filter(|own| is_tested(own)).cloned());
        let mut tests = self.null.tests(&tested, self.control)?.into_iter();
        let test = |own| is_tested(own).then(|| tests.next()).flatten().unwrap_or_default();
        Ok(components.iter().map(test).collect())
    }

    /// Of the components of a fit to these `columns`, which have had their `tests`.
    pub fn estimates(
        &self,
        joint: &JointFit<'_>,
        columns: &[usize],
        (tests, counts_columns): (&[Test], bool),
    ) -> Result<Vec<Estimate>> {
        let components = joint.components().into_iter().map(|own| own.renumbered(|j| columns[j]));
        let inflations = Vec::from_iter(tests.iter().map(|test| test.inflation));
        let axes = self.axes.map(|axes| axes.select(Axis(0), columns));
        let errors = standard_errors(joint, &inflations, axes.as_ref(), (self.p, counts_columns))?;
        let estimate = |((component, &test), (standard_errors, firm)): (
            (Component, &Test),
            (_, Vec<usize>),
        )| {
            let firm = firm.into_iter().map(|position| component.support[position]).collect();
            Estimate { component, test, standard_errors, firm }
        };
        Ok(components.zip(tests).zip(errors).map(estimate).collect())
    }

    /// Autoregressions in order of merit, each with its count. Those that are not wanted stay in the fit, and stay
    /// dense, as do those that the data does not identify.
    pub fn wanted_first(
        &self,
        found: &[Component],
        counts: &[Option<usize>],
    ) -> Result<(Vec<Component>, Vec<Option<usize>>)> {
        let mut all = Vec::from_iter(found.iter().zip(self.tests(found)?));
        all.retain(|(component, test)| test.is_significant || component.density.filter.order() > 0);
        all.sort_by(|a, b| b.0.density.gain().total_cmp(&a.0.density.gain()));
        all.sort_by_key(|(_, test)| !test.is_significant);
        let with_count = |(i, (component, test)): (usize, (&Component, Test))| match counts.get(i) {
            Some(&count) if count.is_some() || test.is_significant => (component.clone(), count),
            _ => (component.clone(), Some(self.p)),
        };
        Ok(all.into_iter().enumerate().map(with_count).unzip())
    }

    /// Keeps the first `count`. Where there are more, noise must not take the place of a source.
    pub fn shortlist(&self, found: &mut Vec<Component>, count: usize) -> Result<()> {
        if found.len() > count {
            let tests = self.null.tests(found, self.control)?;
            let mut order = ranked(tests.iter().map(|test| f64::from(test.is_significant)));
            order.truncate(count);
            order.sort_unstable();
            *found = order.into_iter().map(|i| found[i].clone()).collect();
        }
        Ok(())
    }
}
