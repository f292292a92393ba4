//! What is said of a fitted component: whether it is more than noise, and how sure its loadings are.
//! Without lags, serial dependence enters only here, and so moves no loading.

use ndarray::Array2;
use rayon::prelude::*;

use crate::density::Inflation;
use crate::linalg::row;
use crate::model::Component;
use crate::outliers::Prepared;
use crate::serial::{GLANCE, STRETCH, Serial, middle};
use crate::solve::{JointFit, StandardErrors};
use crate::table::positions;
use crate::{Control, Result};

/// What labels and standard errors allow for.
#[derive(Clone, Copy)]
pub struct Report<'a> {
    pub serial: Option<&'a Serial>,
    /// Where the columns are scores, their axes. Standard errors are then on the columns of those.
    pub axes: Option<&'a Array2<f64>>,
}

/// A component of the result.
#[derive(Clone)]
pub struct Estimate {
    pub component: Component,
    pub inflation: Inflation,
    pub is_significant: bool,
    pub errors: StandardErrors,
}

impl Estimate {
    /// Labels components that would be significant in independent rows, among `p` columns. Their errors are
    /// yet to come.
    pub fn all(components: &[Component], p: usize, serial: Option<&Serial>) -> Vec<Self> {
        let of_group = |group: &[Component]| {
            let values =
                serial.map(|serial| (serial, serial.all_series(&Component::matrix(group, p))));
            let label = |(i, component): (usize, &Component)| {
                let series = values.as_ref().map(|(serial, values)| (*serial, row(values, i)));
                Self::given(component, (component.support.len(), p), series, <[f64]>::to_vec)
            };
            Vec::from_iter(group.iter().enumerate().map(label))
        };
        // One product serves a group.
        let size = components.len().div_ceil(4).clamp(1, 16);
        components.par_chunks(size).flat_map_iter(of_group).collect()
    }

    /// Labels an autoregression by its `innovations` alone, allowing for a search for `size` loadings out of
    /// `p`.
    pub fn of_innovations(
        component: &Component,
        innovations: &[f32],
        (size, p): (usize, usize),
        serial: Option<&Serial>,
    ) -> Self {
        let in_stretch = |y: &[f64]| {
            innovations[middle(innovations.len(), y.len())].iter().map(|&e| f64::from(e)).collect()
        };
        let terms = component.support.iter().copied().zip(component.loadings.iter().copied());
        let y = serial.map(|serial| serial.series(terms));
        let mut estimate = Self::given(component, (size, p), serial.zip(y.as_deref()), in_stretch);
        estimate.is_significant &= component.density.evidence(size, p) > 0.0;
        estimate
    }

    /// The `series` holds the component's values in the stretch.
    fn given(
        component: &Component,
        (size, p): (usize, usize),
        series: Option<(&Serial, &[f64])>,
        innovations: impl Fn(&[f64]) -> Vec<f64>,
    ) -> Self {
        let density = &component.density;
        let inflation = series.map_or_else(Inflation::default, |(serial, y)| {
            density.inflation(serial, y, innovations(y))
        });
        let is_significant = density.outlasts(inflation, size, p);
        Self {
            component: component.clone(),
            inflation,
            is_significant,
            errors: StandardErrors::default(),
        }
    }

    /// Gives their standard errors to `all`, which are the components of this `joint` fit.
    pub fn add_errors(
        all: &mut [Self],
        joint: &JointFit<'_>,
        penalty: f64,
        axes: Option<&Array2<f64>>,
    ) -> Result<()> {
        let inflations = Vec::from_iter(all.iter().map(|estimate| estimate.inflation));
        let errors = joint.errors(&inflations, penalty, axes)?;
        all.iter_mut().zip(errors).for_each(|(estimate, errors)| estimate.errors = errors);
        Ok(())
    }

    /// Nothing is known of the loadings of noise, so each is its own standard error.
    pub fn noise(component: Component, axes: Option<&Array2<f64>>) -> Self {
        let standard = component.on_columns(axes).abs();
        let errors = StandardErrors { standard, firm: Vec::new() };
        Self { component, inflation: Inflation::default(), is_significant: false, errors }
    }
}

/// The serial dependence of the middle inliers, unless they are fewer than three. To allow for it, in a
/// `time_series`, takes more of them than to notice it.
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
        let mut estimate = Estimate::all(found, p, serial);
        estimate.sort_by_key(|estimate| !estimate.is_significant);
        *found = estimate.into_iter().take(count).map(|estimate| estimate.component).collect();
        Component::sort(found);
    }
    found.truncate(count);
}
