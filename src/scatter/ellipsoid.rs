//! The mean and the covariance of a core of rows, and the concentration step that moves the core.
//!
//! A C-step (Rousseeuw and Van Driessen 1999) measures every row from the core, and takes the near ones as the
//! next. The MCD takes a fixed number of them. Reweighting takes those within a cutoff.

use ndarray::{Array2, aview1};
use rayon::prelude::*;

use crate::linalg::{dot, row};
use crate::table::{BLOCK_ROWS, Moments, Sample, Whitening};
use crate::{Control, Result};

/// Rows, and how a core of them is measured.
pub trait Points: Sync {
    fn sample(&self) -> Sample<'_>;

    /// Adds any ridge to the `covariance` of a core with these `moments`, and refuses one that is singular.
    fn regularise(&self, covariance: &mut Array2<f64>, moments: &Moments) -> Result<()>;

    /// How many rows' worth of the core is left out when this row of it is measured.
    fn copies(&self, row: usize) -> f64;

    /// So many first columns are indicators. The distance is in the others, given those.
    fn n_groups(&self) -> usize {
        0
    }

    /// A point near the `core`, about which sums keep their digits.
    fn origin(&self, core: &[usize]) -> Vec<f64> {
        self.sample().row(core.first().copied().unwrap_or(0)).to_vec()
    }
}

#[derive(Clone)]
pub struct Ellipsoid {
    /// Increasing.
    pub core: Vec<usize>,
    /// Its `n_rows` are the degrees of freedom: the rows of the core, less one and one for each group.
    pub whitening: Whitening,
    pub log_determinant: f64,
    pub n_groups: usize,
    /// Squared, of every row. Empty until they are [`Self::measured`].
    pub distances: Vec<f64>,
}

impl Ellipsoid {
    pub fn new(points: &impl Points, core: Vec<usize>, control: &Control) -> Result<Self> {
        let (origin, n_groups) = (&points.origin(&core), points.n_groups());
        let moments = points.sample().moments_of(&core, origin, control)?;
        let freedom = (moments.mass - n_groups as f64 - 1.0).max(1.0);
        let mut covariance = moments.central() / freedom;
        points.regularise(&mut covariance, &moments)?;
        let mean = (moments.mean() + aview1(origin)).to_vec();
        let whitening = Whitening::of_covariance(freedom, mean, covariance)?;
        let log_determinant = 2.0 * whitening.root.diag().ln().sum();
        Ok(Self { core, whitening, log_determinant, n_groups, distances: Vec::new() })
    }

    /// With the distances of the `points`. One in the core is measured from the rest of the core.
    ///
    /// With `f` degrees of freedom, a row at the distance `f δ` with the leverage `h` in the groups is at
    /// `(f - c) δ / (a (a - c δ))` once `c` copies of it are left out, where `a = 1 - c h` (Cook and Weisberg 1982).
    pub fn measured(mut self, points: &impl Points, control: &Control) -> Result<Self> {
        if !self.distances.is_empty() {
            return Ok(self);
        }
        let (sizes, freedom) = (self.sizes(points.sample(), control)?, self.whitening.n_rows);
        self.distances = sizes.iter().map(|size| size.1).collect();
        for (i, copies) in
            self.core.iter().map(|&i| (i, points.copies(i))).filter(|own| own.1 > 0.0)
        {
            let leverage = sizes[i].0 / freedom + 1.0 / (freedom + self.n_groups as f64 + 1.0);
            let (left, delta) = ((1.0 - copies * leverage).max(0.01), sizes[i].1 / freedom);
            // A row that alone spans a direction has no finite distance from the others.
            let room = (left - copies * delta).max(1e-3 * left);
            self.distances[i] = (freedom - copies).max(1.0) * delta / (left * room);
        }
        Ok(self)
    }

    /// The squared lengths of each whitened row in its groups, and in the rest given those.
    pub fn sizes(&self, sample: Sample<'_>, control: &Control) -> Result<Vec<(f64, f64)>> {
        let mut sizes = vec![(0.0, 0.0); sample.n_rows()];
        sizes.par_chunks_mut(BLOCK_ROWS).enumerate().try_for_each(|(block, out)| {
            let rows = block * BLOCK_ROWS..block * BLOCK_ROWS + out.len();
            let z = sample.whitened(rows, &self.whitening.mean, &self.whitening.whitener);
            for (i, out) in out.iter_mut().enumerate() {
                let (groups, rest) = row(&z, i).split_at(self.n_groups);
                *out = (dot(groups, groups), dot(rest, rest));
            }
            control.check()
        })?;
        Ok(sizes)
    }

    /// A C-step for each of the `steps`, to the core that `select` gives. They end once it gives none or the same,
    /// or one that is not `is_better` than the last.
    pub fn concentrate(
        mut self,
        points: &impl Points,
        steps: impl Iterator<Item = usize>,
        mut select: impl FnMut(&Self, usize) -> Option<Vec<usize>>,
        is_better: impl Fn(&Self, &Self) -> bool,
        control: &Control,
    ) -> Result<Self> {
        for step in steps {
            self = self.measured(points, control)?;
            let Some(core) = select(&self, step).filter(|core| *core != self.core) else { break };
            match Self::new(points, core, control)? {
                next if is_better(&next, &self) => self = next,
                _ => break,
            }
        }
        Ok(self)
    }

    /// The rows up to this squared distance.
    pub fn within(&self, cutoff: f64) -> Vec<usize> {
        (0..self.distances.len()).filter(|&i| self.distances[i] <= cutoff).collect()
    }

    /// The degrees of freedom of the F distribution that the distances of Gaussian rows follow, but for a factor.
    pub fn degrees(&self) -> (f64, f64) {
        let width = (self.whitening.mean.len() - self.n_groups) as f64;
        (width, (self.whitening.n_rows - width + 1.0).max(1.0))
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Axis;

    use super::*;
    use crate::linalg::Cholesky;
    use crate::testing::gaussian;

    struct Plain(Array2<f64>);

    impl Points for Plain {
        fn sample(&self) -> Sample<'_> {
            Sample::new(self.0.view())
        }

        fn regularise(&self, _: &mut Array2<f64>, _: &Moments) -> Result<()> {
            Ok(())
        }

        fn copies(&self, _: usize) -> f64 {
            1.0
        }
    }

    #[test]
    fn each_row_is_measured_from_the_others_in_the_core() {
        let (points, control) = (Plain(gaussian(30, 4, 1) + 100.0), Control::default());
        let fit = Ellipsoid::new(&points, (0..20).collect(), &control).unwrap();
        for (i, distance) in fit.measured(&points, &control).unwrap().distances.iter().enumerate() {
            let others = points.0.select(Axis(0), &Vec::from_iter((0..20).filter(|&j| j != i)));
            let mean = others.mean_axis(Axis(0)).unwrap();
            let (centred, x) = (&others - &mean, &points.0.row(i) - &mean);
            let covariance = centred.t().dot(&centred) / (others.nrows() - 1) as f64;
            let direct = x.dot(&Cholesky::new(covariance.view()).unwrap().inverse().dot(&x));
            assert!((distance / direct - 1.0).abs() < 1e-9);
        }
    }
}
