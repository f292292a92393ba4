//! Groups of correlated columns, for tables too wide for one covariance matrix.

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use crate::linalg::{mul, normalise_rows, row};
use crate::{Control, Result};

/// Columns whose correlations with all others are held at once.
const STRIP: usize = 128;

/// Groups of the columns of the centred `z`, of a size that its rows can estimate.
pub fn groups(z: &Array2<f64>, control: &Control) -> Result<Vec<Vec<usize>>> {
    let (n, p) = z.dim();
    let mut columns = z.t().as_standard_layout().into_owned();
    normalise_rows(&mut columns);
    let (chance, limit) = ((4.0 * (p as f64).ln() / n as f64).sqrt().min(0.7), (n / 8).max(2));
    let (mut open, mut groups) = (Vec::from_iter(0..p), Vec::new());
    // A column whose strongest links all lead to full groups tries again among those that are left.
    loop {
        let joined = join(&columns, chance, limit, control)?;
        let is_last = joined.iter().all(|group| 2 * group.len() <= limit);
        let (done, small): (Vec<_>, Vec<_>) =
            joined.into_iter().partition(|group| is_last || 2 * group.len() > limit);
        groups.extend(done.iter().map(|group| group.iter().map(|&a| open[a]).collect()));
        let left = small.concat();
        if left.is_empty() {
            return Ok(groups);
        }
        columns = columns.select(Axis(0), &left);
        open = left.iter().map(|&a| open[a]).collect();
    }
}

/// Joins the most correlated of these normalised `columns` first, up to `limit` in a group. Correlations
/// that `chance` would give join nothing.
fn join(
    columns: &Array2<f64>,
    chance: f64,
    limit: usize,
    control: &Control,
) -> Result<Vec<Vec<usize>>> {
    let p = columns.nrows();
    let of_strip = |first: usize| {
        let strip = mul(columns.slice(s![first..p.min(first + STRIP), ..]), columns.t());
        let strongest = |local: usize| {
            let all =
                row(&strip, local).iter().enumerate().map(|(j, r)| (r.abs(), first + local, j));
            let mut links: Vec<_> = all.filter(|&(r, i, j)| r > chance && i != j).collect();
            links.sort_by(|a, b| b.0.total_cmp(&a.0));
            links.into_iter().take(4)
        };
        control.check().map(|()| (0..strip.nrows()).flat_map(strongest).collect())
    };
    let strips: Vec<Vec<_>> =
        (0..p).into_par_iter().step_by(STRIP).map(of_strip).collect::<Result<_>>()?;
    let mut links = strips.concat();
    links.sort_by(|a, b| b.0.total_cmp(&a.0));

    let mut home = Vec::from_iter(0..p);
    let mut groups: Vec<Vec<usize>> = (0..p).map(|j| vec![j]).collect();
    for (_, i, j) in links {
        let (into, from) = (home[i], home[j]);
        if into != from && groups[into].len() + groups[from].len() <= limit {
            let moved = std::mem::take(&mut groups[from]);
            moved.iter().for_each(|&column| home[column] = into);
            groups[into].extend(moved);
        }
    }
    groups.retain(|group| !group.is_empty());
    Ok(groups)
}
