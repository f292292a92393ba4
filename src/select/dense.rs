//! Telling components that are plainly dense, in O(p²) each. Elimination takes O(p³).
//!
//! The Wald statistics of true zeros are mostly under one. Where most of those that would not pay their penalty are
//! larger, the loadings are small but real. Correlated columns give all loadings a few large errors in common, so the
//! weakest are eliminated first, which takes those errors out.

use ndarray::{Array2, aview1};
use rayon::prelude::*;

use super::forward::{ForwardSelection, MIN_VARIANCE};
use crate::linalg::row;
use crate::model::SamplingCovariance;
use crate::{Control, Result};

/// The loadings that are eliminated. They count as small.
const STEPS: usize = 16;
/// The components that share a matrix product.
const GROUP: usize = 32;

/// For each of these `components`, whose unrestricted `loadings` are among the rows given.
pub fn are_dense(
    components: &[usize],
    (loadings, covariance): (&Array2<f64>, &SamplingCovariance),
    penalty: f64,
    control: &Control,
) -> Result<Vec<bool>> {
    if loadings.ncols() <= 2 * STEPS {
        return Ok(vec![false; components.len()]);
    }
    let errors = covariance.variances(None).sqrt();
    let of_group = |group: &[usize]| {
        let start = |&i: &usize| Elimination {
            scores: (&loadings.row(i) / &errors.row(i)).to_vec(),
            dropped: ForwardSelection::new(loadings.ncols()),
        };
        let mut all = Vec::from_iter(group.iter().map(start));
        for _ in 0..STEPS {
            control.check()?;
            let pairs = Vec::from_iter(group.iter().zip(&all).map(|(&i, own)| (i, own.weakest())));
            let rows = covariance.rows(&pairs);
            for (a, (own, &(i, j))) in all.iter_mut().zip(&pairs).enumerate() {
                let correlations = &aview1(row(&rows, a)) / &errors.row(i) / errors[(i, j)];
                own.dropped.add(j, correlations.to_vec());
                own.dropped.regress_out(&mut own.scores);
            }
        }
        Ok(Vec::from_iter(all.iter().map(|own| own.is_dense(penalty))))
    };
    Ok(components.par_chunks(GROUP).map(of_group).collect::<Result<Vec<_>>>()?.concat())
}

/// Of one component, in units of its standard errors.
struct Elimination {
    scores: Vec<f64>,
    dropped: ForwardSelection,
}

impl Elimination {
    /// The Wald statistic of each loading that is left.
    fn losses(&self) -> impl Iterator<Item = (usize, f64)> {
        let all = self.scores.iter().zip(&self.dropped.variances).enumerate();
        all.filter(|(_, own)| *own.1 > MIN_VARIANCE).map(|(j, (b, variance))| (j, b * b / variance))
    }

    fn weakest(&self) -> usize {
        self.losses().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |own| own.0)
    }

    /// Under a third of true zeros are middling. Here they must pass a half, by two standard errors.
    fn is_dense(&self, penalty: f64) -> bool {
        let count =
            |from: f64, to: f64| self.losses().filter(|own| (from..to).contains(&own.1)).count();
        let (small, middling) = ((STEPS + count(0.0, 1.0)) as f64, count(1.0, penalty) as f64);
        middling - small > 2.0 * (middling + small).sqrt()
    }
}
