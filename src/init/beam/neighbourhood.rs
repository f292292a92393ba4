//! Starts from second moments alone.
//!
//! With the unmixing matrix `B`, the inverse covariance is `B'B`. So the columns of a sparse row of `B`
//! predict each other. A column's best predictors are the columns of all the rows that it is in, and each
//! of those rows is a clique among them: its columns all have partial correlations with each other. This is
//! neighbourhood selection (Meinshausen and Bühlmann 2006), by forward steps.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::distinct;
use super::table::{STRIP, Table};
use crate::kernel::Isa;
use crate::linalg::{Cholesky, axpy, highest, ranked, row};
use crate::select::{ForwardSelection, MIN_VARIANCE};
use crate::{Control, Result};

/// The most columns in a neighbourhood: those of eight rows of eight.
const MAX_NEAR: usize = 64;
/// The most in a clique. A longer row is reached from a part of it, or from the whole neighbourhood.
const MAX_CLIQUE: usize = 12;
/// The next column's link to a clique, over the members' links to each other. Under the first figure the
/// clique may be complete, and under the second it is.
const WEAK_LINK: (f64, f64) = (0.75, 0.5);

/// Each column's neighbourhood, and the cliques in it that grow from so many of the neighbours. The last
/// column of a group is the one that the others predict.
pub fn groups(table: &Table, n_seeds: usize, control: &Control) -> Result<Vec<Vec<usize>>> {
    let all = Vec::from_iter(0..table.n_columns());
    let of_strip = |columns: &[usize]| {
        control.add_pass();
        let mut groups = Vec::new();
        for (&j, correlations) in columns.iter().zip(table.correlations(columns)) {
            control.check()?;
            groups.extend(groups_in(table, &neighbourhood(table, j, correlations), n_seeds));
        }
        Ok(groups)
    };
    let strips = all.par_chunks(all.len().div_ceil(16).min(STRIP));
    let strips: Vec<_> = strips.map(of_strip).collect::<Result<_>>()?;
    Ok(distinct(strips.into_iter().flatten(), Vec::clone).collect())
}

/// Column `j`, which has these `correlations`, and then its predictors.
fn neighbourhood(table: &Table, j: usize, correlations: Vec<f64>) -> Vec<usize> {
    let forward = |j, of_column: &dyn Fn(usize) -> Vec<f64>| {
        Isa::best().run(
            #[inline(always)]
            || predictors(table, j, of_column),
        )
    };
    if let Some(stored) = table.stored() {
        return forward(j, &|i| row(stored, i).to_vec());
    }
    // Each step would take a pass over the table, so they look at the most correlated columns alone.
    let mut pool = highest(&Vec::from_iter(correlations.iter().map(|r| r.abs())), 2 * MAX_NEAR);
    pool.retain(|&i| i != j);
    pool.insert(0, j);
    let of_column = &|a: usize| pool.iter().map(|&i| table.correlation(pool[a], i)).collect();
    forward(0, of_column).into_iter().map(|a| pool[a]).collect()
}

/// Forward selection for column `j`. `of_column` gives a column's correlations with all that may be chosen.
#[inline(always)]
fn predictors(table: &Table, j: usize, of_column: &dyn Fn(usize) -> Vec<f64>) -> Vec<usize> {
    let (n, p) = (table.n_rows, table.n_columns());
    let (mut rest, mut chosen) = (of_column(j), vec![j]);
    let mut forward = ForwardSelection::new(rest.len());
    forward.variances[j] = 0.0;
    while chosen.len() < MAX_NEAR.min(n / 4) {
        let Some((i, gain)) = forward.best(&rest) else { break };
        // A row's columns predict little until all are in. So the penalty falls with each, as one that
        // holds a false discovery rate does (Abramovich et al. 2006).
        let (left, penalty) = (rest[j] - gain, 2.0 * (p as f64 / chosen.len() as f64).ln());
        if left < MIN_VARIANCE || (n - chosen.len()) as f64 * (rest[j] / left).ln() < penalty {
            break;
        }
        forward.add(i, of_column(i));
        forward.regress_out(&mut rest);
        chosen.push(i);
    }
    chosen
}

/// The cliques of the first of the columns `near`, and then all of those columns.
fn groups_in(table: &Table, near: &[usize], n_seeds: usize) -> Vec<Vec<usize>> {
    let size = near.len();
    let among = Array2::from_shape_fn((size, size), |(a, b)| table.correlation(near[a], near[b]));
    let Some(factor) = Cholesky::new(among.view()).ok().filter(|_| size > 1) else {
        return Vec::new();
    };
    let precision = factor.inverse();
    let scales = precision.diag().mapv(|v| 1.0 / v.sqrt());
    // The partial correlations, with their signs turned.
    let links = precision * &scales * scales.view().insert_axis(Axis(1));

    let seeds = ranked(row(&links, 0).iter().map(|link| link.abs()));
    let seeds = seeds.into_iter().filter(|&a| a > 0).take(n_seeds);
    let groups = seeds.flat_map(|seed| cliques(&links, seed)).chain([Vec::from_iter(0..size)]);
    groups.map(|members| members.into_iter().rev().map(|a| near[a]).collect()).collect()
}

/// Grows a clique from `seed` and the first column, and lists it each time that it may be complete. The seed
/// leads, as it has few other rows among these columns.
fn cliques(links: &Array2<f64>, seed: usize) -> Vec<Vec<usize>> {
    // The sum of each column's links to the members, each with the sign of its loading.
    let (mut members, mut affinities) = (vec![seed], row(links, seed).to_vec());
    let (mut next, mut total, mut found) = (0, 0.0, Vec::new());
    loop {
        let affinity = affinities[next];
        axpy(&mut affinities, affinity.signum(), row(links, next));
        members.push(next);
        total += 2.0 * affinity.abs();
        let others =
            (0..affinities.len()).filter(|a| members.len() < MAX_CLIQUE && !members.contains(a));
        let best = others.max_by(|&a, &b| affinities[a].abs().total_cmp(&affinities[b].abs()));
        let strength = best.map_or(0.0, |a| affinities[a].abs() * members.len() as f64 / total);
        if strength < WEAK_LINK.0 {
            found.push(members.clone());
        }
        match best {
            Some(a) if strength > WEAK_LINK.1 => next = a,
            _ => return found,
        }
    }
}
