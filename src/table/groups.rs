//! Groups of correlated columns, for tables too wide for one covariance matrix.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::linalg::{highest, mul, normalise_rows, row};
use crate::{Control, Result};

/// Columns whose correlations with all others are held at once.
const STRIP: usize = 128;

/// Groups of about `limit` columns at most, which hold the increasing `wanted` ones. The most correlated columns of
/// the centred `z` are joined first.
///
/// A correlated column must not be left by itself. Its filled cells would be far off, and each
/// combination that has it would seem to have heavy tails.
pub fn groups(
    z: &Array2<f64>,
    wanted: &[usize],
    limit: usize,
    control: &Control,
) -> Result<Vec<Vec<usize>>> {
    let (n, p) = z.dim();
    let mut columns = z.t().as_standard_layout().into_owned();
    normalise_rows(&mut columns);
    let (null_level, limit) = ((4.0 * (p as f64).ln() / n as f64).sqrt().min(0.7), limit.max(2));
    let mut partition =
        Partition { homes: (0..p).collect(), groups: (0..p).map(|j| vec![j]).collect() };
    let (strongest, mut n_open) = (links(&columns, wanted, null_level, control)?, wanted.len());
    partition.join(strongest.iter().copied(), |a, b| a + b <= limit);
    // Columns whose strongest links all lead to full groups try again among themselves.
    loop {
        let open =
            Vec::from_iter(wanted.iter().copied().filter(|&j| 2 * partition.size_at(j) <= limit));
        if open.is_empty() || open.len() == n_open {
            break;
        }
        let among = links(
            &columns.select(Axis(0), &open),
            &Vec::from_iter(0..open.len()),
            null_level,
            control,
        )?;
        partition.join(among.into_iter().map(|(a, b)| (open[a], open[b])), |a, b| a + b <= limit);
        n_open = open.len();
    }
    // The few that are still left join a full group after all.
    partition.join(strongest, |a, b| 2 * a.min(b) <= limit && 2 * (a + b) <= 3 * limit);
    partition.groups.retain(|group| group.iter().any(|j| wanted.binary_search(j).is_ok()));
    Ok(partition.groups)
}

/// Each `wanted` one of these normalised columns with its four most correlated others, the strongest pair first.
/// Correlations that `null_level` would give link nothing.
fn links(
    columns: &Array2<f64>,
    wanted: &[usize],
    null_level: f64,
    control: &Control,
) -> Result<Vec<(usize, usize)>> {
    let of_strip = |some: &[usize]| {
        let strip = mul(columns.select(Axis(0), some).view(), columns.t());
        let strip = strip.mapv_into(f64::abs);
        let strongest = |local: usize| {
            let (sizes, i) = (row(&strip, local), some[local]);
            let others =
                highest(sizes, 5).into_iter().filter(move |&j| j != i && sizes[j] > null_level);
            others.map(move |j| (sizes[j], i, j))
        };
        control.check().map(|()| (0..strip.nrows()).flat_map(strongest).collect())
    };
    let strips: Vec<Vec<_>> = wanted.par_chunks(STRIP).map(of_strip).collect::<Result<_>>()?;
    let mut links = strips.concat();
    links.sort_by(|a, b| b.0.total_cmp(&a.0));
    Ok(links.into_iter().map(|(_, i, j)| (i, j)).collect())
}

struct Partition {
    /// Each column's group.
    homes: Vec<usize>,
    groups: Vec<Vec<usize>>,
}

impl Partition {
    fn size_at(&self, j: usize) -> usize {
        self.groups[self.homes[j]].len()
    }

    /// Joins the groups of each pair of columns in turn, if their sizes `fit`.
    fn join(
        &mut self,
        links: impl IntoIterator<Item = (usize, usize)>,
        fit: impl Fn(usize, usize) -> bool,
    ) {
        for (i, j) in links {
            let (into, from) = (self.homes[i], self.homes[j]);
            if into != from && fit(self.size_at(i), self.size_at(j)) {
                let moved = std::mem::take(&mut self.groups[from]);
                moved.iter().for_each(|&column| self.homes[column] = into);
                self.groups[into].extend(moved);
            }
        }
    }
}
