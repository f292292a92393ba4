//! Our causal graph, for rows already cleared of outliers: a causal order from pairwise
//! likelihood ratios (Hyvärinen and Smith 2013), then each variable's parents by backward
//! elimination among those before it. Both work on standardised columns.

use std::f64::consts::PI;

use ndarray::{Array2, Axis};

use crate::linalg::{Cholesky, axpy, dot, row, row_mut};
use crate::refine::{eliminate, threshold};
use crate::scatter::{Checked, Sample, Scatter, Settings};
use crate::{Control, Error, Result};

/// The graph is acyclic.
pub fn adjacency(sample: Sample<'_>, max_parents: usize, control: &Control) -> Result<Array2<f64>> {
    let data = Checked::new(sample, control)?;
    let covariance = data.estimate(Scatter::Covariance, None, &Settings::default())?.matrix;
    let (n, p) = (sample.size(), sample.n_columns());
    let scales = covariance.diag().mapv(f64::sqrt);
    let correlation = &covariance / &scales / scales.view().insert_axis(Axis(1));
    let order = causal_order(sample, &data.pilot.spreads.centre, control)?;

    let price = threshold(n as usize, p);
    let mut effects = Array2::zeros((p, p));
    for (position, &child) in order.iter().enumerate().skip(1) {
        control.check()?;
        let earlier = &order[..position];
        let among = Array2::from_shape_fn((position, position), |(a, b)| {
            correlation[(earlier[a], earlier[b])]
        });
        let factor =
            Cholesky::new(among.view()).map_err(|_| Error::DependentColumns(earlier.to_vec()))?;
        let with_child: Vec<f64> = earlier.iter().map(|&j| correlation[(child, j)]).collect();
        let mut coefficients = factor.solve(&with_child);
        let noise = (1.0 - dot(&coefficients, &with_child)) / (n - position as f64 - 1.0);
        eliminate(&mut coefficients, &mut factor.inverse(), |size, loss| {
            size > max_parents || loss < price * noise
        });
        for (&parent, coefficient) in earlier.iter().zip(coefficients) {
            effects[(child, parent)] = coefficient * scales[child] / scales[parent];
        }
    }
    Ok(effects)
}

/// Repeatedly takes the variable that looks least like an effect of another, and regresses it out.
fn causal_order(sample: Sample<'_>, centre: &[f64], control: &Control) -> Result<Vec<usize>> {
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let size = sample.size();
    let weights: Vec<f64> = (0..n).map(|i| sample.count(i) / size).collect();
    let mut columns = Array2::from_shape_fn((p, n), |(j, i)| sample.row(i)[j] - centre[j]);
    let weighted = |y: &[f64]| y.iter().zip(&weights).map(|(y, w)| y * w).collect::<Vec<f64>>();
    let (mut left, mut order): (Vec<usize>, Vec<usize>) = ((0..p).collect(), Vec::new());
    while !left.is_empty() {
        for &j in &left {
            let y = row_mut(&mut columns, j);
            let mean = dot(y, &weights);
            y.iter_mut().for_each(|v| *v -= mean);
            let factor = 1.0 / dot(&weighted(y), y).sqrt();
            y.iter_mut().for_each(|v| *v *= factor);
        }
        let column = |position: usize| row(&columns, left[position]);
        let alone: Vec<f64> =
            (0..left.len()).map(|a| negentropy(column(a), column(a), 0.0, &weights)).collect();
        let mut doubts = vec![0.0; left.len()];
        for a in 0..left.len() {
            control.check()?;
            let weighted_a = weighted(column(a));
            for b in 0..a {
                let correlation = dot(&weighted_a, column(b));
                let a_causes_b = alone[a] + negentropy(column(b), column(a), correlation, &weights);
                let b_causes_a = alone[b] + negentropy(column(a), column(b), correlation, &weights);
                doubts[if a_causes_b < b_causes_a { a } else { b }] +=
                    (a_causes_b - b_causes_a).powi(2);
            }
        }
        let first =
            (0..left.len()).min_by(|&a, &b| doubts[a].total_cmp(&doubts[b])).expect("one is left");
        let cause = column(first).to_vec();
        let weighted_cause = weighted(&cause);
        order.push(left.remove(first));
        for &j in &left {
            let y = row_mut(&mut columns, j);
            axpy(y, -dot(&weighted_cause, y), &cause);
        }
    }
    Ok(order)
}

/// The negentropy of the standardised residual of `y` on `x`, to second order in its means of
/// `|r|` and `r |r|` (Hyvärinen 1998). That is cheap enough for every pair in every replicate.
fn negentropy(y: &[f64], x: &[f64], correlation: f64, weights: &[f64]) -> f64 {
    let (mut even, mut odd) = ([0.0; 4], [0.0; 4]);
    let mut add = |lane: usize, y: f64, x: f64, weight: f64| {
        let residual = y - correlation * x;
        even[lane] += weight * residual.abs();
        odd[lane] += weight * residual.abs() * residual;
    };
    for ((y, x), w) in
        y.as_chunks::<4>().0.iter().zip(x.as_chunks::<4>().0).zip(weights.as_chunks::<4>().0)
    {
        (0..4).for_each(|lane| add(lane, y[lane], x[lane], w[lane]));
    }
    (y.len() / 4 * 4..y.len()).for_each(|i| add(0, y[i], x[i], weights[i]));
    let variance = (1.0 - correlation * correlation).max(f64::EPSILON);
    let even = even.iter().sum::<f64>() / variance.sqrt() - (2.0 / PI).sqrt();
    let odd = odd.iter().sum::<f64>() / variance;
    0.5 * (even * even / (1.0 - 3.0 / PI) + odd * odd / (3.0 - 8.0 / PI))
}
