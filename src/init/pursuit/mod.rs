//! A quick search for non-Gaussian directions, on a smooth contrast: projection pursuit (Friedman and Tukey 1974).
//!
//! A flexible density has many poor local maxima, so every fit starts from here.

mod climb;
mod contrast;
mod moments;
mod restarts;

use std::f64::consts::FRAC_1_SQRT_2;

use ndarray::{Array2, Axis};
use rand::RngExt;

pub use self::climb::Frame;
use self::climb::climb;
use self::contrast::{Contrast, strength};
use self::moments::Moments;
pub use self::restarts::restarts;
use crate::data::rows::Whitened;
use crate::linalg::{Orthonormal, mul, row};
use crate::random::generator;
use crate::table::Whitening;
use crate::{Control, Result};

/// Of the contrast. With few rows for each column, a narrower one would stall at chance bumps in the bulk.
const KNEE: f64 = 2.5;
/// The most new starts of a pursuit, and the most light-tailed directions that get one.
const MAX_MIXED: usize = 8;

/// Where a pursuit begins.
pub enum Origin {
    /// So many directions, from the most non-Gaussian of the candidates.
    Fresh(usize),
    /// Any independent directions.
    Given(Array2<f64>),
}

fn starts(contrast: &Contrast<'_>, all: &Array2<f64>, count: usize) -> Result<Array2<f64>> {
    let (means, mut chosen) = (contrast.means(all)?, Orthonormal::default());
    let mut outside = ndarray::Array1::<f64>::ones(all.nrows());
    for index in 0..count {
        contrast.control.check()?;
        // The contrast of a mixture with noise falls as the fourth power of its share.
        let promise = |i: usize| (strength(&means[i]) + 1e-12) * outside[i].powi(4);
        let best = (0..all.nrows()).max_by(|&a, &b| promise(a).total_cmp(&promise(b)));
        chosen.add(row(all, best.expect("a candidate")).to_vec());
        outside -= &all.dot(&ndarray::aview1(&chosen.0[index])).pow2();
    }
    Ok(Array2::from_shape_vec((count, all.ncols()), chosen.0.concat()).expect("whole rows"))
}

/// Directions of high contrast.
///
/// A climb can end at an even mixture of sources. So it starts again from each way out of those, for as
/// long as that leads higher.
pub fn pursue(
    (whitening, data): &(Whitening, Whitened),
    origin: Origin,
    control: &Control,
) -> Result<Frame> {
    let (contrast, moments) = (Contrast::new(data, KNEE, control), Moments::new(data, control)?);
    let directions = match origin {
        Origin::Fresh(count) => starts(&contrast, &moments.candidates(whitening)?, count)?,
        Origin::Given(directions) => directions,
    };
    let mut frame = climb(&contrast, &moments, directions)?;
    // Four times what a direction gains by chance.
    let (least, mut rng) = (4.0 * data.values.ncols() as f64 / contrast.n_rows(), generator(0, 0));
    let total = |frame: &Frame| frame.means.iter().map(strength).sum::<f64>();
    for _ in 0..MAX_MIXED {
        let with_tails = |sign: f64| {
            let is_clear = |&i: &usize| sign * frame.means[i][0] > least.sqrt();
            Vec::from_iter((0..frame.means.len()).filter(is_clear))
        };
        let (light, mut turned) = (with_tails(-1.0), frame.directions.clone());
        let has_turned = leave_saddles(&contrast, &mut turned, (&with_tails(1.0), &frame), least)?;
        // Mixtures of a few light-tailed sources are maxima, so those get a new start at random.
        if (2..=MAX_MIXED).contains(&light.len()) {
            let rotation =
                Array2::from_shape_simple_fn([light.len(); 2], || rng.random::<f64>() - 0.5);
            let rotated = mul(rotation.view(), frame.directions.select(Axis(0), &light).view());
            light.iter().zip(rotated.rows()).for_each(|(&i, new)| turned.row_mut(i).assign(&new));
        } else if !has_turned {
            break;
        }
        let other = climb(&contrast, &moments, turned)?;
        if total(&other) < total(&frame) + least {
            break;
        }
        frame = other;
    }
    Ok(frame)
}

/// The sum and the difference of two rare sources are a saddle, and are large in the same rows. Turns
/// each such pair of the `heavy` directions by 45 degrees if that gains the `least`, and says if any did. This is
/// the saddle test of Tichavský, Koldovský and Oja (2006), on the pairs whose squares are correlated.
fn leave_saddles(
    contrast: &Contrast<'_>,
    directions: &mut Array2<f64>,
    (heavy, Frame { means, .. }): (&[usize], &Frame),
    least: f64,
) -> Result<bool> {
    if heavy.len() < 2 {
        return Ok(false);
    }
    let some = directions.select(Axis(0), heavy);
    let squares = contrast.data.square_covariance(&some, contrast.control)?;
    let correlation =
        |a: usize, b: usize| squares[(a, b)] / (squares[(a, a)] * squares[(b, b)]).sqrt();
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
    let (after, mut is_turned) = (contrast.means(&turned)?, vec![false; means.len()]);
    for (a, &[i, j]) in pairs.iter().enumerate() {
        let gain = strength(&after[2 * a]) + strength(&after[2 * a + 1])
            - strength(&means[i])
            - strength(&means[j]);
        if gain > least && !is_turned[i] && !is_turned[j] {
            directions.row_mut(i).assign(&turned.row(2 * a));
            directions.row_mut(j).assign(&turned.row(2 * a + 1));
            (is_turned[i], is_turned[j]) = (true, true);
        }
    }
    Ok(is_turned.contains(&true))
}
