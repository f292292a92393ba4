//! Standard errors of the loadings, given the supports.
//!
//! A loading `b` has the error of its component's direction, and that of scaling to unit variance, whose variance
//! is `b² (E y⁴ - 1) / 4n` by the delta method.
//!
//! Supports are chosen as if rows were independent and had one scale. Where they are not, some loadings stay that are
//! only noise. The fit without them is then about as likely, and its distance counts as error too (Buckland, Burnham
//! and Augustin 1997).

use ndarray::{Array1, Array2, Axis, aview1};
use rayon::prelude::*;

use crate::Result;
use crate::density::Inflation;
use crate::linalg::mul;
use crate::model::Component;
use crate::select::{Pruned, ebic_penalty, eliminate};
use crate::solve::JointFit;

/// For each component, the errors, and the positions in its support of the loadings that outweigh the penalty for
/// `p` columns. Those of a dense component are costly, and are all unless the caller `counts_them`. With `axes`, the
/// errors are of the loadings on the axes' columns.
pub fn standard_errors(
    joint: &JointFit<'_>,
    inflations: &[Inflation],
    axes: Option<&Array2<f64>>,
    (p, counts_them): (usize, bool),
) -> Result<Vec<(Array1<f64>, Vec<usize>)>> {
    let (sampling, n) = (joint.covariance(inflations)?, joint.objective.whitening().n_rows);
    let unrestricted = sampling.variances(axes);
    let of_component = |(index, component): (usize, Component)| {
        joint.objective.control().check()?;
        let (support, inflation) = (&component.support, inflations[index]);
        let fourth = joint.point.histograms[index].fourth_moment();
        let of_scale = component.on_columns(axes).pow2()
            * (inflation.scale * (fourth - 1.0).max(0.0) / (4.0 * n));
        if support.len() == p && !counts_them {
            return Ok(((of_scale + unrestricted.row(index)).sqrt(), Vec::from_iter(0..p)));
        }
        // Eliminating the other columns leaves the covariance given the support.
        let mut covariance = sampling.of(index);
        eliminate(&mut vec![0.0; covariance.nrows()], &mut covariance, support, |_, _| true);
        let within = Array2::from_shape_fn([support.len(); 2], |(a, b)| {
            covariance[(support[a], support[b])]
        });
        let of_direction = match axes.map(|axes| axes.select(Axis(0), support)) {
            Some(axes) => (mul(within.view(), axes.view()) * axes).sum_axis(Axis(0)),
            None => within.diag().to_owned(),
        };
        // In independent rows, the support was chosen by the same test.
        let count = (inflation.direction <= 1.0).then_some(support.len());
        let firm =
            Pruned::down_to(&component.loadings, &within, count, ebic_penalty(n as usize, p));
        let mut variances = of_direction.mapv(|v| v.max(0.0)) + of_scale;
        if axes.is_none() && support.len() < p {
            variances +=
                &((aview1(&component.loadings).to_owned() - aview1(&firm.loadings)).pow2() / 4.0);
        }
        Ok((variances.sqrt(), firm.support))
    };
    joint.components().into_par_iter().enumerate().map(of_component).collect()
}
