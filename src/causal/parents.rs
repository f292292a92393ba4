//! Each variable's parents, by regression on the standardised variables before it.

use ndarray::{Array1, Array2};
use pulp::{Simd, WithSimd};

use crate::kernel::Isa;
use crate::linalg::{Cholesky, row};
use crate::select::{ForwardSelection, ebic_penalty, eliminate};
use crate::{Error, Result};

pub struct Regressions<'a> {
    pub correlation: Array2<f64>,
    pub scales: Array1<f64>,
    pub n: f64,
    pub max_parents: usize,
    /// Of the variance of an effect on each variable.
    pub inflations: &'a [f64],
}

/// One variable's regression on all its candidates.
pub struct Full<'a> {
    pub child: usize,
    pub candidates: &'a [usize],
    coefficients: Vec<f64>,
    /// The variance that is lost with each candidate alone.
    losses: Vec<f64>,
    unexplained: f64,
}

impl Full<'_> {
    /// The loadings of its error on all `p` standardised variables.
    pub fn error(&self, p: usize) -> Array1<f64> {
        let mut loadings = Array1::zeros(p);
        self.candidates.iter().zip(&self.coefficients).for_each(|(&j, b)| loadings[j] = -b);
        loadings[self.child] = 1.0;
        loadings
    }
}

impl Regressions<'_> {
    /// Of each variable on all before it. They are the rows of one triangular whitener.
    pub fn in_order<'a>(&self, order: &'a [usize]) -> Result<Vec<Full<'a>>> {
        let whitener = self.factor(order)?.whitener();
        let mut precisions = vec![0.0; order.len()];
        let of_child = |(position, &child): (usize, &usize)| {
            let (weights, own) = (row(&whitener, position), whitener[(position, position)]);
            let coefficients: Vec<f64> = weights[..position].iter().map(|w| -w / own).collect();
            let losses = coefficients.iter().zip(&precisions).map(|(b, v)| b * b / v).collect();
            precisions.iter_mut().zip(weights).for_each(|(precision, w)| *precision += w * w);
            let candidates = &order[..position];
            Full { child, candidates, coefficients, losses, unexplained: own.powi(-2) }
        };
        Ok(order.iter().enumerate().map(of_child).collect())
    }

    /// The candidates that are `required` or worth their penalty, with their effects.
    pub fn parents(&self, full: &Full<'_>, required: &[bool]) -> Result<Vec<(usize, f64)>> {
        let child = full.child;
        let effect = |j: usize, b: f64| (j, b * self.scales[child] / self.scales[j]);
        let freedom = self.n - full.candidates.len() as f64 - 1.0;
        let noise = self.inflations[child] * full.unexplained / freedom;
        let penalty = noise * ebic_penalty(self.n as usize, self.scales.len());
        let shortlist =
            Isa::best().dispatch(Shortlist { regressions: self, full, required, noise, penalty });
        if shortlist.is_empty() {
            return Ok(Vec::new());
        }

        let factor = self.factor(&shortlist)?;
        let mut coefficients = factor.solve(&self.correlations(child, &shortlist));
        let fixed = Vec::from_iter((0..shortlist.len()).filter(|&a| required[shortlist[a]]));
        let goes = |size, loss| size > self.max_parents || loss < penalty;
        let kept = eliminate(&mut coefficients, &mut factor.inverse(), &fixed, goes);
        Ok(kept.into_iter().map(|a| effect(shortlist[a], coefficients[a])).collect())
    }

    fn correlations(&self, j: usize, columns: &[usize]) -> Vec<f64> {
        let all = row(&self.correlation, j);
        columns.iter().map(|&i| all[i]).collect()
    }

    fn factor(&self, columns: &[usize]) -> Result<Cholesky> {
        let rows = Vec::from_iter(columns.iter().map(|&j| self.correlations(j, columns)));
        let among = Array2::from_shape_vec((rows.len(), rows.len()), rows.concat());
        let among = among.expect("a square");
        Cholesky::new(among.view())
            .map_err(|pivot| Error::DependentColumns(columns[..=pivot].to_vec()))
    }
}

/// Elimination takes the cube of the candidates' number. So those that explain less than `noise` does
/// on average go at once, which is two in three. Any that is then worth the `penalty` comes back.
struct Shortlist<'a> {
    regressions: &'a Regressions<'a>,
    full: &'a Full<'a>,
    required: &'a [bool],
    noise: f64,
    penalty: f64,
}

impl WithSimd for Shortlist<'_> {
    type Output = Vec<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> Vec<usize> {
        let Self { regressions, full, required, noise, penalty } = self;
        let candidates = full.candidates;
        let correlations = |j: usize| regressions.correlations(j, candidates);
        let (mut forward, mut rest) =
            (ForwardSelection::new(candidates.len()), correlations(full.child));
        let mut clear =
            (0..candidates.len()).filter(|&a| full.losses[a] > noise || required[candidates[a]]);
        let mut shortlist = Vec::new();
        while let Some(a) = clear
            .next()
            .or_else(|| forward.best(&rest).filter(|best| best.1 > penalty).map(|best| best.0))
        {
            forward.add(a, correlations(candidates[a]));
            forward.regress_out(&mut rest);
            shortlist.push(candidates[a]);
        }
        shortlist
    }
}
