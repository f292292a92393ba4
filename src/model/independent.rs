//! The source model in which rows are independent, and each component has a density of its own.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::component::Component;
use super::{Objective, Refit};
use crate::data::rows::{Rows, Sums};
use crate::density::{Density, Grid, Histogram, Shape, Spline};
use crate::table::Whitening;
use crate::{Control, Result};

pub struct Independent<'a> {
    pub rows: &'a dyn Rows,
    whitening: &'a Whitening,
    /// See [`Objective::fixed`].
    pub fixed: Option<Array2<f64>>,
    control: &'a Control,
}

impl<'a> Independent<'a> {
    pub fn new(rows: &'a dyn Rows, control: &'a Control) -> Result<Self> {
        Ok(Self { rows, whitening: rows.whitening()?, fixed: None, control })
    }

    /// A dense component for each direction, by decreasing negentropy. One pass finds its robust scale, and the
    /// next resolves its bulk.
    pub fn components(&self, directions: &Array2<f64>, shapes: &[Shape]) -> Result<Vec<Component>> {
        let (unknown, k) =
            (Density::default().with_loadings(directions.ncols()), directions.nrows());
        let coarse = self.histograms(directions, vec![Grid::default(); k])?;
        let fine =
            self.histograms(directions, coarse.iter().map(|own| own.recentred(|y| y).grid))?;
        let fit = |(i, histogram)| match shapes.get(i) {
            Some(&shape) => unknown.with(shape, histogram).refit(histogram),
            None => unknown.refit(histogram),
        };
        let densities: Vec<_> = fine.par_iter().enumerate().map(fit).collect();
        let mut components = Component::along(self.whitening, directions, &densities);
        Component::sort(&mut components);
        Ok(components)
    }

    pub fn histograms(
        &self,
        directions: &Array2<f64>,
        grids: impl IntoIterator<Item = Grid>,
    ) -> Result<Vec<Histogram>> {
        Ok(self.rows.pass(directions.view(), &Vec::from_iter(grids), None)?.histograms)
    }
}

impl Objective for Independent<'_> {
    fn whitening(&self) -> &Whitening {
        self.whitening
    }

    fn control(&self) -> &Control {
        self.control
    }

    fn pass(&self, directions: ArrayView2<'_, f64>, densities: &[Density]) -> Result<Sums> {
        let splines = Vec::from_iter(densities.iter().map(Density::maximised));
        self.rows.pass(directions, &Spline::grids(&splines), Some(&splines))
    }

    fn refit(
        &self,
        directions: &Array2<f64>,
        densities: &[Density],
        histograms: Option<&[Histogram]>,
        fit: Refit,
    ) -> Result<Vec<Density>> {
        let Some(histograms) = histograms else {
            let histograms =
                self.histograms(directions, densities.iter().map(|own| own.log.grid))?;
            return self.refit(directions, densities, Some(&histograms), fit);
        };
        Ok(densities.par_iter().zip(histograms).map(|(old, seen)| fit(old, seen)).collect())
    }

    fn fixed(&self) -> Option<&Array2<f64>> {
        self.fixed.as_ref()
    }
}
