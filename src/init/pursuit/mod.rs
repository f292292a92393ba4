//! A quick search for non-Gaussian directions, by fixed-point steps on a smooth contrast: projection
//! pursuit (Friedman and Tukey 1974).
//!
//! A flexible density has many poor local maxima, so every fit starts from here.

mod contrast;
mod restarts;

use std::f64::consts::FRAC_1_SQRT_2;

use ndarray::{Array2, Axis, concatenate};
use rand::RngExt;
use rayon::prelude::*;

use self::contrast::{BROAD, histograms, step};
pub use self::restarts::restarts;
use crate::data::rows::Whitened;
use crate::density::{Histogram, Spline};
use crate::linalg::{
    axpy, dot, mul, normalise_rows, orthonormalise, ranked, row, row_mut, symmetric_eigen,
};
use crate::random::generator;
use crate::table::Whitening;
use crate::{Control, Result};

const MAX_STEPS: usize = 200;
/// The most new starts of a pursuit, and the most light-tailed directions that get one.
const MAX_MIXED: usize = 8;

/// The FOBI directions, the columns, and each column's residual given the others, which leans toward
/// a source with sparse loadings.
fn candidates(data: &Whitened, whitening: &Whitening, control: &Control) -> Result<Array2<f64>> {
    let fobi = symmetric_eigen(data.fourth_moments(control)?.view())?.vectors;
    let all = concatenate![Axis(0), fobi, whitening.root, whitening.whitener.t()];
    let mut all = all.as_standard_layout().into_owned();
    normalise_rows(&mut all);
    Ok(all)
}

/// So many orthonormal directions, from the most non-Gaussian of the candidates.
pub fn starts(
    data: &Whitened,
    whitening: &Whitening,
    count: usize,
    control: &Control,
) -> Result<Array2<f64>> {
    let mut all = candidates(data, whitening, control)?;
    let contrasts: Vec<f64> =
        histograms(data, &all, control)?.iter().map(|h| BROAD.of(h)).collect();
    let mut chosen = Array2::zeros((count, all.ncols()));
    for index in 0..count {
        control.check()?;
        // The contrast of a mixture with noise falls as the fourth power of its share.
        let promise = |i: usize| (contrasts[i] + 1e-12) * dot(row(&all, i), row(&all, i)).powi(4);
        let best = row(&all, ranked((0..all.nrows()).map(promise))[0]);
        axpy(row_mut(&mut chosen, index), 1.0 / dot(best, best).sqrt(), best);
        for i in 0..all.nrows() {
            let rest = row_mut(&mut all, i);
            axpy(rest, -dot(rest, row(&chosen, index)), row(&chosen, index));
        }
    }
    Ok(chosen)
}

/// Orthonormal directions of high contrast, highest first, from any independent `directions`.
///
/// A climb can end at an even mixture of sources. So it starts again from each way out of those, for as
/// long as that leads higher.
pub fn pursue(data: &Whitened, directions: Array2<f64>, control: &Control) -> Result<Array2<f64>> {
    let (mut directions, mut seen) = climb_together(data, directions, control)?;
    // Four times what a direction gains by chance.
    let (least, mut rng) = (2.0 * directions.ncols() as f64 / seen[0].total(), generator(0, 0));
    let total = |seen: &[Histogram]| seen.iter().map(|h| BROAD.of(h)).sum::<f64>();
    for _ in 0..MAX_MIXED {
        let with_tails = |sign: f64| {
            let is_clear =
                |&i: &usize| sign * seen[i].mean_of(BROAD.tails()) > (2.0 * least).sqrt();
            Vec::from_iter((0..seen.len()).filter(is_clear))
        };
        let (light, mut turned) = (with_tails(1.0), directions.clone());
        let has_turned =
            leave_saddles(data, &mut turned, (&with_tails(-1.0), &seen), least, control)?;
        // Mixtures of a few light-tailed sources are maxima, so those get a new start at random.
        if (2..=MAX_MIXED).contains(&light.len()) {
            let rotation =
                Array2::from_shape_simple_fn([light.len(); 2], || rng.random::<f64>() - 0.5);
            let rotated = mul(rotation.view(), directions.select(Axis(0), &light).view());
            light.iter().zip(rotated.rows()).for_each(|(&i, new)| turned.row_mut(i).assign(&new));
        } else if !has_turned {
            break;
        }
        let other = climb_together(data, turned, control)?;
        if total(&other.1) < total(&seen) + least {
            break;
        }
        (directions, seen) = other;
    }
    Ok(directions)
}

/// The sum and the difference of two rare sources are a saddle, and are large in the same rows. Turns
/// each such pair of the `heavy` directions by 45 degrees if that gains the `least`, and says if any did. This is
/// the saddle test of Tichavský, Koldovský and Oja (2006), on the pairs whose squares are correlated.
fn leave_saddles(
    data: &Whitened,
    directions: &mut Array2<f64>,
    (heavy, seen): (&[usize], &[Histogram]),
    least: f64,
    control: &Control,
) -> Result<bool> {
    if heavy.len() < 2 {
        return Ok(false);
    }
    let products = data.square_products(&directions.select(Axis(0), heavy), control)?;
    let n = seen[0].total();
    let correlation = |a: usize, b: usize| {
        (products[(a, b)] - n) / ((products[(a, a)] - n) * (products[(b, b)] - n)).sqrt()
    };
    let pairs = (0..heavy.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
    let mut pairs = Vec::from_iter(pairs.filter(|&(a, b)| correlation(a, b) > 0.25));
    pairs.sort_by(|&(a, b), &(c, d)| correlation(c, d).total_cmp(&correlation(a, b)));
    pairs.truncate(heavy.len());
    let pairs = Vec::from_iter(pairs.into_iter().map(|(a, b)| [heavy[a], heavy[b]]));
    if pairs.is_empty() {
        return Ok(false);
    }
    let turned = Array2::from_shape_fn((2 * pairs.len(), directions.ncols()), |(a, column)| {
        let [first, second] = pairs[a / 2].map(|i| directions[(i, column)]);
        FRAC_1_SQRT_2 * if a % 2 == 0 { first + second } else { first - second }
    });
    let (after, mut is_turned) = (histograms(data, &turned, control)?, vec![false; seen.len()]);
    for (a, &[i, j]) in pairs.iter().enumerate() {
        let gain = BROAD.of(&after[2 * a]) + BROAD.of(&after[2 * a + 1])
            - BROAD.of(&seen[i])
            - BROAD.of(&seen[j]);
        if gain > least && !is_turned[i] && !is_turned[j] {
            directions.row_mut(i).assign(&turned.row(2 * a));
            directions.row_mut(j).assign(&turned.row(2 * a + 1));
            (is_turned[i], is_turned[j]) = (true, true);
        }
    }
    Ok(is_turned.contains(&true))
}

/// Each direction is kept orthogonal to the stronger ones only, so noise does not disturb a source.
fn climb_together(
    data: &Whitened,
    directions: Array2<f64>,
    control: &Control,
) -> Result<(Array2<f64>, Vec<Histogram>)> {
    let mut directions = orthonormalise(directions)?;
    let mut seen = histograms(data, &directions, control)?;
    let (mut best, mut stalls) = (0.0, 0);
    for done in 0..MAX_STEPS {
        let splines: Vec<Spline> = seen.par_iter().map(|h| BROAD.tangent(h)).collect();
        seen = step(data, &mut directions, &splines, 1.0, control)?;
        let contrasts: Vec<f64> = seen.iter().map(|h| BROAD.of(h)).collect();
        // Squares make the strong directions decide when to stop, and not the wandering noise.
        let progress = seen[0].total() * dot(&contrasts, &contrasts).sqrt();
        // Noise creeps up for long, so a long climb goes on only while it finds sources.
        let rise = if done < 60 { 1.002 } else { 1.01 };
        stalls = if progress > rise * best + 0.5 { 0 } else { stalls + 1 };
        best = progress.max(best);
        let order = ranked(contrasts);
        directions = orthonormalise(directions.select(Axis(0), &order))?;
        seen = order.iter().map(|&index| seen[index].clone()).collect();
        if stalls == 2 {
            break;
        }
    }
    Ok((directions, seen))
}
