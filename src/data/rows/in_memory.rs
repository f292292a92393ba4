//! Rows in this process.

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2};

use super::{Description, Rows, Sums, Whitened};
use crate::density::{Grid, Spline};
use crate::table::{Held, Sample, Whitening};
use crate::{Control, Result};

/// The rows that count, and their whitened copy once that is made. Fits to the same rows share it.
pub struct Subset {
    /// Increasing.
    pub rows: Vec<usize>,
    whitened: OnceLock<Result<(Whitening, Whitened)>>,
}

impl Subset {
    pub fn new(rows: impl IntoIterator<Item = usize>) -> Arc<Self> {
        Arc::new(Self { rows: rows.into_iter().collect(), whitened: OnceLock::new() })
    }

    /// Once [`InMemory::whitened`] has made it.
    pub fn whitened(&self) -> &(Whitening, Whitened) {
        self.whitened.get().and_then(|made| made.as_ref().ok()).expect("whitened rows")
    }
}

pub struct InMemory<'a> {
    pub values: Held<'a>,
    /// For each row of `values`, unless all are one. A row outside the subset has the weight zero.
    pub weights: Option<Vec<f64>>,
    /// The cells of `values` that are imputed, if any can be.
    pub imputed: Option<ArrayView2<'a, bool>>,
    pub subset: Arc<Subset>,
    pub control: &'a Control,
}

impl<'a> InMemory<'a> {
    /// All rows, none of them imputed.
    pub fn new(
        values: impl Into<Held<'a>>,
        weights: Option<Vec<f64>>,
        control: &'a Control,
    ) -> Self {
        let values: Held<'a> = values.into();
        Self {
            subset: Subset::new(0..values.sample().n_rows()),
            values,
            weights,
            imputed: None,
            control,
        }
    }

    pub fn sample(&self) -> Sample<'_> {
        let sample = self.values.sample();
        self.weights.as_ref().map_or(sample, |weights| sample.with_weights(weights))
    }

    pub fn whitened(&self) -> Result<&(Whitening, Whitened)> {
        let Subset { rows, whitened } = &*self.subset;
        let whiten = || {
            let whitening = Whitening::of_rows(self.sample(), rows, self.control)?;
            let whitened = Whitened::new(self.sample(), rows, &whitening, 0, self.control)?;
            Ok((whitening, whitened))
        };
        whitened.get_or_init(whiten).as_ref().map_err(Clone::clone)
    }

    /// As [`Rows::complete_cases`].
    pub fn on_columns(&self, columns: &[usize]) -> InMemory<'_> {
        let mut rows = self.subset.rows.clone();
        if let Some(imputed) = self.imputed {
            rows.retain(|&i| !columns.iter().any(|&j| imputed[(i, j)]));
        }
        let sample = self.sample();
        InMemory::new(sample.select(&rows, columns), sample.weights_of(&rows), self.control)
    }
}

impl Rows for InMemory<'_> {
    fn whitening(&self) -> Result<&Whitening> {
        Ok(&self.whitened()?.0)
    }

    fn pass(
        &self,
        directions: ArrayView2<'_, f64>,
        grids: &[Grid],
        splines: Option<&[&Spline]>,
    ) -> Result<Sums> {
        Sums::of(self.whitened()?.1.view(), directions, grids, splines, self.control)
    }

    fn complete_cases(&self, columns: &[usize]) -> Result<Box<dyn Rows + '_>> {
        Ok(Box::new(self.on_columns(columns)))
    }

    fn describe(&self, loadings: &Array2<f64>, is_tall: bool) -> Result<Description> {
        let whitening = is_tall.then(|| self.whitening()).transpose()?;
        Description::of(self.sample(), &self.subset.rows, loadings, whitening, self.control)
    }
}
