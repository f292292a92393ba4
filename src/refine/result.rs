//! The fitted components, with what describes them on the inliers.

use ndarray::{Array1, Array2, Axis, aview1};
use rayon::prelude::*;

use super::Component;
use super::joint::Convergence;
use crate::ica::{Density, Frame};
use crate::ics::fix_signs;
use crate::linalg::{dot, gram, mul, ranked, whiten_into};
use crate::outliers::{Flags, searched_rows};
use crate::parallel::reduce_blocks;
use crate::random::at_most;
use crate::scatter::{BLOCK_ROWS, Sample};
use crate::{Control, Result};

#[derive(Default)]
pub struct Fitted {
    /// The significant components.
    pub found: Vec<Component>,
    /// For each of those, on its support.
    pub errors: Vec<Vec<f64>>,
    pub rest: Vec<Component>,
    pub convergence: Convergence,
}

/// Components by decreasing negentropy, in the original units, one per row of each matrix.
pub struct Refined {
    pub flags: Flags,
    pub location: Array1<f64>,
    /// Of the columns, on the inliers.
    pub variances: Array1<f64>,
    pub components: Array2<f64>,
    pub standard_errors: Array2<f64>,
    /// The covariance of each component with each column, on the inliers.
    pub covariances: Array2<f64>,
    pub negentropy: Vec<f64>,
    /// The fourth moment over three.
    pub kurtosis: Vec<f64>,
    pub significant: Vec<bool>,
    /// The covariance and FOBI scatters of the inliers, unless the data is too wide.
    pub scatters: Option<[Array2<f64>; 2]>,
    pub convergence: Convergence,
}

/// The component's value for each row.
pub fn scores(sample: Sample<'_>, component: &Component, centre: &[f64]) -> Vec<f64> {
    let terms = || component.support.iter().zip(&component.loadings);
    (0..sample.n_rows())
        .map(|i| terms().map(|(&j, b)| (sample.row(i)[j] - centre[j]) * b).sum())
        .collect()
}

impl Refined {
    pub(super) fn new(
        sample: Sample<'_>,
        flags: Flags,
        Fitted { found, errors, mut rest, convergence }: Fitted,
        frame: Option<&Frame>,
        control: &Control,
    ) -> Result<Self> {
        let (p, rows) = (sample.n_columns(), flags.inlying_rows());
        let location = frame.map_or_else(|| mean(sample, &rows), |frame| frame.mean.clone());
        if !rest.is_empty() {
            let few = sample.centred(at_most(&rows, searched_rows(p), 0).into_iter(), &location);
            let values = mul(Component::matrix(&rest, p).view(), few.t());
            let fit = |(index, component): (usize, &mut Component)| {
                component.density = Density::of_values(crate::linalg::row(&values, index));
            };
            rest.par_iter_mut().enumerate().for_each(fit);
        }
        // Nothing is known of the loadings of noise, so each is its own standard error.
        let unknown = rest.iter().map(|c| c.loadings.iter().map(|b| b.abs()).collect());
        let (n_found, errors): (_, Vec<Vec<f64>>) =
            (found.len(), errors.into_iter().chain(unknown).collect());
        let all: Vec<Component> = found.into_iter().chain(rest).collect();
        let errors: Vec<Component> = all
            .iter()
            .zip(errors)
            .map(|(c, loadings)| Component { loadings, ..c.clone() })
            .collect();

        let order = ranked(all.iter().map(|component| component.density.negentropy));
        let in_order = |all: &[Component]| Component::matrix(all, p).select(Axis(0), &order);
        let mut components = in_order(&all).as_standard_layout().into_owned();
        fix_signs(&mut components);
        let sums = Description::of(sample, &rows, &location, &components, frame, control)?;
        let n = rows.len() as f64;
        let scatters = frame.map(|frame| {
            let fobi = mul(mul(frame.root.view(), sums.fobi.view()).view(), frame.root.t());
            let correction = n / (n - 1.0);
            [
                &frame.covariance * correction,
                (&fobi + &fobi.t()) / (2.0 * correction * n * (p as f64 + 2.0)),
            ]
        });
        Ok(Self {
            flags,
            location: location.into(),
            variances: sums.squares / n,
            components,
            standard_errors: in_order(&errors),
            covariances: sums.products / n,
            negentropy: order.iter().map(|&index| all[index].density.negentropy.max(0.0)).collect(),
            kurtosis: (sums.fourth_powers / (3.0 * n)).to_vec(),
            significant: order.iter().map(|&index| index < n_found).collect(),
            scatters,
            convergence,
        })
    }
}

fn mean(sample: Sample<'_>, rows: &[usize]) -> Vec<f64> {
    let first = sample.row(rows[0]);
    let sum = sample.centred(rows.iter().copied(), first).sum_axis(Axis(0));
    (sum / rows.len() as f64 + aview1(first)).to_vec()
}

/// Sums over centred rows `x`, with components `y` and whitened rows `z`.
struct Description {
    /// `x²`
    squares: Array1<f64>,
    /// `y x'`
    products: Array2<f64>,
    /// `y⁴`
    fourth_powers: Array1<f64>,
    /// `|z|² z z'`, which is empty without a frame.
    fobi: Array2<f64>,
}

impl Description {
    fn of(
        sample: Sample<'_>,
        rows: &[usize],
        centre: &[f64],
        components: &Array2<f64>,
        frame: Option<&Frame>,
        control: &Control,
    ) -> Result<Self> {
        let of_block = |positions: std::ops::Range<usize>| {
            let x = sample.centred(rows[positions].iter().copied(), centre);
            let y = mul(components.view(), x.t());
            let mut z = Array2::zeros(if frame.is_some() { x.dim() } else { (0, 0) });
            if let Some(frame) = frame {
                whiten_into(z.view_mut(), x.view(), &frame.whitener);
                for z in z.as_slice_mut().expect("row-major rows").chunks_exact_mut(x.ncols()) {
                    let length = dot(z, z).sqrt();
                    z.iter_mut().for_each(|v| *v *= length);
                }
            }
            control.check().map(|()| Self {
                products: mul(y.view(), x.view()),
                squares: x.mapv_into(|v| v * v).sum_axis(Axis(0)),
                fourth_powers: y.mapv_into(|v| (v * v) * (v * v)).sum_axis(Axis(1)),
                fobi: gram(z.view()),
            })
        };
        reduce_blocks(0..rows.len(), BLOCK_ROWS, &of_block, &Self::merge)
    }

    fn merge(self, other: Self) -> Self {
        Self {
            squares: self.squares + other.squares,
            products: self.products + other.products,
            fourth_powers: self.fourth_powers + other.fourth_powers,
            fobi: self.fobi + other.fobi,
        }
    }
}
