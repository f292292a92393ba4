//! The joint climb of orthonormal directions up the contrast.
//!
//! Sources that are each too weak to be found alone hold each other in place, so all directions move at once. A step
//! is that of symmetric FastICA (Hyvärinen 1999) to first order, with momentum (Polyak 1964).
//!
//! Each direction weighs the terms by its own means. While it is a mixture of many sources those are mostly chance,
//! and would lead it to a chance maximum. So it also leans toward the shape that the moments expect, by about as much
//! as chance can give.

use ndarray::{Array1, Array2, Axis, aview1};

use super::contrast::{Contrast, Slopes, Terms, strength};
use super::moments::Moments;
use crate::Result;
use crate::density::Shape;
use crate::linalg::{mul, orthonormalise, ranked, squared_lengths};

const MAX_STEPS: usize = 200;
/// The climb ends once no step is longer than this, in radians: for a direction that is no stronger than chance, and
/// for any. A strong one is safe in the likelihood from farther off.
const NEAR: (f64, f64) = (0.03, 0.15);
/// The climb ends once so many steps have gained less than this.
const STALL: (usize, f64) = (10, 0.005);
/// Most sources are not skewed, so a direction's own skewness counts for this share unless the moments expect some.
const SKEWNESS: f64 = 0.5;
/// A weak direction keeps nearly all its momentum where the moments expect a source, and so rolls over chance maxima.
/// Its friction is this, times the square of its strength over what chance gives.
const FRICTION: f64 = 0.008;
/// With the lean and with chance, the weights of a weak direction overstate its shape about twofold.
const SHAPE: f64 = 0.5;

pub struct Frame {
    /// Orthonormal, and the strongest first.
    pub directions: Array2<f64>,
    pub means: Vec<Terms>,
    /// What each has climbed last.
    pub shapes: Vec<Shape>,
}

/// From any independent `directions`.
pub fn climb(contrast: &Contrast<'_>, moments: &Moments, directions: Array2<f64>) -> Result<Frame> {
    let directions = orthonormalise(directions)?;
    let (mut last, chance) =
        (Array2::zeros(directions.dim()), directions.ncols() as f64 / contrast.n_rows());
    let (mut frame, mut heights) =
        (Frame { means: contrast.means(&directions)?, directions, shapes: Vec::new() }, Vec::new());
    for _ in 0..MAX_STEPS {
        let shapes = moments.shapes(&frame.directions);
        let weigh = |(own, shape): (&Terms, &Terms)| {
            [
                own[0] + chance.sqrt() * shape[0],
                (SKEWNESS + (1.0 - SKEWNESS) * shape[1].abs()) * own[1] + chance.sqrt() * shape[1],
            ]
        };
        let weights = Vec::from_iter(frame.means.iter().zip(&shapes).map(weigh));
        let mut slopes = contrast.slopes(&frame.directions, &weights)?;
        // No step is much longer than a radian, and none goes downhill.
        for (curvature, weights) in slopes.curvatures.iter_mut().zip(&weights) {
            *curvature = curvature.max((chance * strength(weights)).sqrt()).max(1e-12);
        }
        let mut step = newton(&slopes, &frame.directions);
        let powers = Vec::from_iter(slopes.means.iter().map(|own| strength(own) / chance));
        let is_near = |(square, power): (f64, &f64)| {
            square < NEAR.0.powi(2) * (0.5 * power).max(1.0) && square < NEAR.1.powi(2)
        };
        let is_near = squared_lengths(&step).zip(&powers).all(is_near);
        // On this scale, neither the strongest sources nor the wandering noise alone decide when to stop.
        let height =
            powers.iter().map(|own| (0.5 * own).ln_1p()).sum::<f64>() / powers.len() as f64;
        heights.push(heights.last().map_or(height, |&best| height.max(best)));
        let before = heights.iter().nth_back(STALL.0);
        let has_stalled =
            before.is_some_and(|before| heights[heights.len() - 1] < before + STALL.1);

        let momentum = |(power, shape): (&f64, &Terms)| {
            1.0 / (1.0 + FRICTION * power * power / strength(shape).sqrt().max(1e-12))
        };
        let momenta = Array1::from_iter(powers.iter().zip(&shapes).map(momentum));
        step += &(last * momenta.insert_axis(Axis(1)));
        let order = ranked(powers);
        let from = frame.directions.select(Axis(0), &order);
        frame = Frame {
            directions: orthonormalise(&from + &step.select(Axis(0), &order))?,
            means: order.iter().map(|&i| slopes.means[i]).collect(),
            shapes: order
                .iter()
                .map(|&i| contrast.shape(weights[i].map(|own| SHAPE * own)))
                .collect(),
        };
        last = &frame.directions - from;
        if is_near || has_stalled {
            break;
        }
    }
    Ok(frame)
}

/// Two directions turn toward each other by the difference of their gradients, over the sum of their curvatures.
fn newton(Slopes { gradient, curvatures, .. }: &Slopes, directions: &Array2<f64>) -> Array2<f64> {
    let parts = mul(gradient.view(), directions.t());
    let turns = Array2::from_shape_fn(parts.dim(), |(i, j)| {
        (parts[(i, j)] - parts[(j, i)]) / (curvatures[i] + curvatures[j])
            - parts[(i, j)] / curvatures[i]
    });
    mul(turns.view(), directions.view()) + gradient / &aview1(curvatures).insert_axis(Axis(1))
}
