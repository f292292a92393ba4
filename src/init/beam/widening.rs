//! Tests of every column as the next of many candidates, which are a few matrix products.
//!
//! Turning `y` by an angle toward a column's new part `u` moves the mean of a term `g` of order `k` to
//! about `cosᵏ E g(y) + cosᵏ⁻¹ sin E g'(y) u + cosᵏ⁻² sin² E g''(y) (u² - 1) / 2`. The second part is the
//! score test. The third matters only where `y` is a single column, and shows too little by itself.

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::candidate::{Candidate, Turn};
use super::contrast::derivatives;
use super::simd;
use super::table::Table;
use crate::kernel::Isa;
use crate::linalg::{highest, row, row_mut};
use crate::select::{ForwardSelection, MIN_VARIANCE};

/// For each candidate, its `count` most promising turns.
pub fn turns(table: &Table, candidates: &[Candidate], count: usize) -> Vec<Vec<Turn>> {
    Isa::best().dispatch(Tests { table, candidates, count })
}

struct Tests<'a> {
    table: &'a Table,
    candidates: &'a [Candidate],
    count: usize,
}

impl WithSimd for Tests<'_> {
    type Output = Vec<Vec<Turn>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { table, candidates, count } = self;
        let (n, width, p) = (table.n_rows, table.width(), table.n_columns());
        let mut slopes = Array2::zeros((2 * candidates.len(), width));
        let (mut curvatures, mut y) = (Array2::zeros((candidates.len(), width)), vec![0.0; width]);
        let mut own_curvatures = Vec::new();
        for (index, candidate) in candidates.iter().enumerate() {
            table.combine(simd, &candidate.support, &candidate.loadings, &mut y);
            let curvatures = row_mut(&mut curvatures, index);
            for (k, weights) in [[1.0, 0.0], [0.0, 1.0]].into_iter().enumerate() {
                derivatives(simd, weights, &y, row_mut(&mut slopes, 2 * index + k), curvatures);
            }
            let mean = simd::mean(simd, curvatures, n) as f32;
            curvatures.iter_mut().for_each(|v| *v -= mean);
            y.iter_mut().for_each(|v| *v *= *v);
            own_curvatures.push(simd::dot(simd, curvatures, &y) / n as f64);
        }
        let scores = table.covariances(&slopes);
        let are_single = candidates.iter().all(|candidate| candidate.support.len() == 1);
        let curvatures = are_single.then(|| table.products_with_squares(&curvatures));

        let supports = Vec::from_iter(candidates.iter().flat_map(|c| c.support.iter().copied()));
        let (mut correlations, mut all) = (table.correlations(&supports), Vec::new());
        for (index, candidate) in candidates.iter().enumerate() {
            let mut forward = ForwardSelection::new(p);
            for (&j, correlations) in candidate.support.iter().zip(&mut correlations) {
                forward.add(j, correlations);
            }
            // The angle at which all columns would have equal shares.
            let sine = (1.0 / (candidate.support.len() + 1) as f64).sqrt();
            let cosine = (1.0 - sine * sine).sqrt();
            let mut rises = [Vec::new(), Vec::new()];
            for (k, rises) in rises.iter_mut().enumerate() {
                let factor = sine * cosine.powi(2 + k as i32);
                rises.extend(row(&scores, 2 * index + k).iter().map(|&v| factor * f64::from(v)));
                forward.regress_out(rises);
            }
            let odd = candidate.shape.0[0] * cosine.powi(3);
            let mut evens = vec![candidate.shape.0[1] * cosine.powi(4); p];
            if let Some(curvatures) = &curvatures {
                // A column's square stands in for its new part's, as far as the column is new.
                let (factor, own) = (0.5 * (sine * cosine).powi(2), own_curvatures[index]);
                for ((even, &curvature), new) in
                    evens.iter_mut().zip(row(curvatures, index)).zip(&forward.variances)
                {
                    *even += factor * new * (f64::from(curvature) - (1.0 - new) * own);
                }
            }
            let mut contrasts = vec![0.0; p];
            let terms = rises[0].iter().zip(&rises[1]).zip(&evens).zip(&forward.variances);
            for (contrast, (((a, b), even), &variance)) in contrasts.iter_mut().zip(terms) {
                let factor = 1.0 / variance.max(MIN_VARIANCE).sqrt();
                let (a, b) = (a * factor, b * factor);
                let total =
                    odd * odd + even * even + a * a + b * b + 2.0 * (odd * a + even * b).abs();
                *contrast = if variance > MIN_VARIANCE { total } else { 0.0 };
            }
            let turn = |column: usize| {
                let sign = odd * rises[0][column] + evens[column] * rises[1][column];
                Turn { column, sine: sine.copysign(sign), contrast: contrasts[column] }
            };
            all.push(highest(&contrasts, count).into_iter().map(turn).collect());
        }
        all
    }
}
