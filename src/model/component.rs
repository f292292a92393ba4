//! One component, outside any fit.

use ndarray::{Array1, Array2, Axis, aview1};

use crate::density::{Density, Standing};
use crate::table::Whitening;

/// Two components that share more than this of their variance are taken for the same source.
pub const MAX_OVERLAP: f64 = 0.5;

#[derive(Debug, Clone)]
pub struct Component {
    /// Increasing.
    pub support: Vec<usize>,
    /// On those columns, in their own units.
    pub loadings: Vec<f64>,
    pub density: Density,
}

impl Component {
    pub fn on(support: &[usize], loading: impl Fn(usize) -> f64, density: &Density) -> Self {
        let loadings = support.iter().map(|&j| loading(j)).collect();
        Self { support: support.to_vec(), loadings, density: density.clone() }
    }

    /// On the columns where these `loadings` are not zero.
    pub fn of_nonzero(loadings: &[f64], density: &Density) -> Self {
        let support = Vec::from_iter((0..loadings.len()).filter(|&j| loadings[j] != 0.0));
        Self::on(&support, |j| loadings[j], density)
    }

    /// One component on all columns for each of these whitened `directions`.
    pub fn along(
        whitening: &Whitening,
        directions: &Array2<f64>,
        densities: &[Density],
    ) -> Vec<Self> {
        let (loadings, all) =
            (whitening.loadings(directions.view()), Vec::from_iter(0..directions.ncols()));
        let pairs = loadings.rows().into_iter().zip(densities);
        pairs.map(|(b, density)| Self::on(&all, |j| b[j], density)).collect()
    }

    /// The same, but free to use all `p` columns.
    pub fn on_all(&self, p: usize) -> Self {
        Self { support: (0..p).collect(), loadings: self.dense(p), density: self.density.clone() }
    }

    /// Whether it is more non-Gaussian than a search of `p` Gaussian columns would find.
    pub fn is_significant(&self, p: usize) -> bool {
        self.density.standing == Standing::Vouched || self.evidence(p) > 0.0
    }

    /// Whether it would be significant even if it used all `p` columns.
    pub fn is_strong(&self, p: usize) -> bool {
        self.density.evidence(p, p) > 0.0
    }

    pub fn evidence(&self, p: usize) -> f64 {
        self.density.evidence(self.support.len(), p)
    }

    pub fn renumbered(&self, number: impl Fn(usize) -> usize) -> Self {
        Self { support: self.support.iter().map(|&j| number(j)).collect(), ..self.clone() }
    }

    /// The loadings on all `p` columns.
    pub fn dense(&self, p: usize) -> Vec<f64> {
        let mut all = vec![0.0; p];
        self.support.iter().zip(&self.loadings).for_each(|(&j, &b)| all[j] = b);
        all
    }

    /// The loadings on the support. If its columns are scores on these principal `axes`, the loadings on the
    /// columns of the original table instead.
    pub fn on_columns(&self, axes: Option<&Array2<f64>>) -> Array1<f64> {
        let own = aview1(&self.loadings);
        axes.map_or(own.to_owned(), |axes| own.dot(&axes.select(Axis(0), &self.support)))
    }

    /// One row of loadings for each component.
    pub fn matrix(components: &[Self], p: usize) -> Array2<f64> {
        let values = components.iter().flat_map(|component| component.dense(p)).collect();
        Array2::from_shape_vec((components.len(), p), values).expect("whole rows")
    }

    /// One row for each component: its direction in the `whitening`.
    pub fn directions(components: &[Self], whitening: &Whitening) -> Array2<f64> {
        whitening.directions(Self::matrix(components, whitening.mean.len()).view())
    }

    /// By decreasing gain over white Gaussian noise.
    pub fn sort(components: &mut [Self]) {
        components.sort_by(|a, b| b.density.gain().total_cmp(&a.density.gain()));
    }
}
