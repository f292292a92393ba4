//! The inlying rows of a final fit, wherever they are held.

mod description;
mod pass;
mod whitened;

use ndarray::{Array2, ArrayView2};

pub use self::description::Description;
pub use self::pass::{Passes, Sums};
pub use self::whitened::Whitened;
use crate::outliers::Prepared;
use crate::table::{Moments, Sample, Whitening, positions};
use crate::{Control, Result};

/// A `support` stands for those columns, in the rows where none of them is filled in.
pub trait Source: Sync {
    /// About `centre`.
    fn moments(&self, support: Option<&[usize]>, centre: &[f64]) -> Result<Moments>;
    fn whiten<'a>(
        &'a self,
        support: Option<&[usize]>,
        whitening: &Whitening,
    ) -> Result<Box<dyn Passes + 'a>>;
    fn describe(
        &self,
        centre: &[f64],
        components: &Array2<f64>,
        whitening: Option<&Whitening>,
    ) -> Result<Description>;
}

/// Rows in this process.
pub struct Local<'a> {
    pub sample: Sample<'a>,
    pub rows: Vec<usize>,
    filled: Option<ArrayView2<'a, bool>>,
    control: &'a Control,
}

impl<'a> Local<'a> {
    pub fn new(prepared: &'a Prepared<'_>, control: &'a Control) -> Self {
        let filled = prepared.filled.as_ref().map(|filled| filled.view());
        Self::of_parts(prepared.sample(), &prepared.inliers, filled, control)
    }

    pub fn of_parts(
        sample: Sample<'a>,
        inliers: &[bool],
        filled: Option<ArrayView2<'a, bool>>,
        control: &'a Control,
    ) -> Self {
        Self { sample, rows: positions(inliers, true), filled, control }
    }

    pub fn on<T>(
        &self,
        support: Option<&[usize]>,
        work: impl FnOnce(Sample<'_>, &[usize]) -> T,
    ) -> T {
        let Some(support) = support else { return work(self.sample, &self.rows) };
        let mut rows = self.rows.clone();
        if let Some(filled) = self.filled {
            rows.retain(|&i| !support.iter().any(|&j| filled[(i, j)]));
        }
        let values = self.sample.select(&rows, support);
        work(Sample::new(values.view()), &Vec::from_iter(0..rows.len()))
    }
}

impl Source for Local<'_> {
    fn moments(&self, support: Option<&[usize]>, centre: &[f64]) -> Result<Moments> {
        self.on(support, |sample, rows| sample.moments_of(rows, centre, self.control))
    }

    fn whiten<'a>(
        &'a self,
        support: Option<&[usize]>,
        whitening: &Whitening,
    ) -> Result<Box<dyn Passes + 'a>> {
        let whiten =
            |sample: Sample<'_>, rows: &_| Whitened::new(sample, rows, whitening, self.control);
        Ok(Box::new(self.on(support, whiten)?))
    }

    fn describe(
        &self,
        centre: &[f64],
        components: &Array2<f64>,
        whitening: Option<&Whitening>,
    ) -> Result<Description> {
        Description::of(self.sample, &self.rows, centre, components, whitening, self.control)
    }
}
