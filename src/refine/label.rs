//! What is said of a fitted component: whether it is more than noise, and how sure its loadings are.
//! Serial dependence enters here, and so moves no loading.

use rayon::prelude::*;

use crate::ica::{Component, Inflation};
use crate::outliers::Prepared;
use crate::select::Errors;
use crate::serial::{GLANCE, STRETCH, Serial};
use crate::table::positions;
use crate::{Control, Result};

/// A component of the result.
#[derive(Clone)]
pub struct Labelled {
    pub component: Component,
    pub inflation: Inflation,
    pub is_significant: bool,
    pub errors: Errors,
}

impl Labelled {
    /// Of one that passes the test for independent rows, among `p` columns. Its errors are yet to come.
    pub fn new(component: &Component, p: usize, serial: Option<&Serial>) -> Self {
        let Component { support, loadings, density } = component;
        let terms = || support.iter().copied().zip(loadings.iter().copied());
        let inflation = serial.map(|serial| density.inflation(serial, serial.series(terms())));
        let inflation = inflation.unwrap_or_default();
        let is_significant = density.outlasts(inflation, support.len(), p);
        Self { component: component.clone(), inflation, is_significant, errors: Errors::default() }
    }

    pub fn all(components: &[Component], p: usize, serial: Option<&Serial>) -> Vec<Self> {
        components.par_iter().map(|component| Self::new(component, p, serial)).collect()
    }

    /// Nothing is known of the loadings of noise, so each is its own standard error.
    pub fn noise(component: Component) -> Self {
        let standard = component.loadings.iter().map(|b| b.abs()).collect();
        let errors = Errors { standard, firm: Vec::new() };
        Self { component, inflation: Inflation::default(), is_significant: false, errors }
    }
}

/// Of the middle inliers, if there are a few. To allow for it takes more of them than to notice it.
pub fn dependence(
    prepared: &Prepared<'_>,
    time_series: bool,
    control: &Control,
) -> Result<Option<Serial>> {
    let limit = if time_series { STRETCH } else { GLANCE };
    Serial::of_middle(prepared.sample(), &positions(&prepared.inliers, true), limit, control)
}

/// Where only so many are wanted, slow noise must not take the place of a source.
pub fn shortlist(found: &mut Vec<Component>, count: usize, p: usize, serial: Option<&Serial>) {
    if found.len() > count && serial.is_some() {
        let mut labelled = Labelled::all(found, p, serial);
        labelled.sort_by_key(|labelled| !labelled.is_significant);
        *found = labelled.into_iter().take(count).map(|labelled| labelled.component).collect();
        Component::sort(found);
    }
    found.truncate(count);
}
