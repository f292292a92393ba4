//! A causal order from pairwise likelihood ratios.
//!
//! It repeatedly takes the variable that looks least like an effect of another, and regresses it out.
//! Few of the pairs need comparing in each round: an uncorrelated pair has no direction, a pair stays as
//! it was unless the last cause changed one of the two, and one clear cause rules a variable out.

use ndarray::Array2;
use pulp::Simd;

use super::pairs::Variables;
use crate::kernel::Isa;
use crate::linalg::{row, row_mut};
use crate::select::ebic_penalty;
use crate::{Control, Result};

/// `before[(i, j)]` puts `j` before `i`.
pub fn causal_order(
    variables: Variables,
    correlation: &Array2<f64>,
    before: &Array2<bool>,
    control: &Control,
) -> Result<Vec<usize>> {
    let p = correlation.nrows();
    Isa::best().dispatch(Ordering {
        variables,
        left: (0..p).collect(),
        correlation: correlation.as_standard_layout().into_owned(),
        leads: Array2::from_elem((p, p), None),
        negentropies: vec![None; p],
        changes: vec![0.0; p],
        n_awaited: Vec::from_iter((0..p).map(|a| before.row(a).iter().filter(|&&is| is).count())),
        before,
        control,
    })
}

/// Compiled for each instruction set.
struct Ordering<'a> {
    variables: Variables,
    left: Vec<usize>,
    /// The correlations of the variables that are left, given those already ordered.
    correlation: Array2<f64>,
    /// The results of `Variables::lead` and `Variables::negentropy`, for as long as their variables have
    /// changed little.
    leads: Array2<Option<f64>>,
    negentropies: Vec<Option<f64>>,
    /// The share of each variable's variance that it has lost since those were last forgotten.
    changes: Vec<f64>,
    /// How many of those that must come before each variable are left.
    n_awaited: Vec<usize>,
    before: &'a Array2<bool>,
    control: &'a Control,
}

impl pulp::WithSimd for Ordering<'_> {
    type Output = Result<Vec<usize>>;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> Result<Vec<usize>> {
        let mut order = Vec::new();
        while !self.left.is_empty() {
            let cause = self.root(simd)?;
            self.regress_out(simd, cause);
            order.push(cause);
        }
        Ok(order)
    }
}

impl Ordering<'_> {
    /// The root has the least `Σ min(0, lead)²` over the others (Hyvärinen and Smith 2013). Each comparison can only
    /// add to that loss, so the variable with the least so far is compared further, until it has met all.
    #[inline(always)]
    fn root<S: Simd>(&mut self, simd: S) -> Result<usize> {
        // What must wait its turn is no cause of the others, or its own causes would be too.
        let free = Vec::from_iter(self.left.iter().copied().filter(|&a| self.n_awaited[a] == 0));
        let loss = |lead: f64| lead.min(0.0).powi(2);
        let mut losses = vec![0.0; self.changes.len()];
        for &a in &free {
            let leads = row(&self.leads, a);
            losses[a] = free.iter().map(|&b| loss(leads[b].unwrap_or(0.0))).sum();
            if self.negentropies[a].is_none() {
                self.negentropies[a] = Some(self.variables.negentropy(simd, a));
            }
        }
        // A correlation under this is not worth the BIC's penalty.
        let least = (self.variables.size.ln() / self.variables.size).sqrt();
        loop {
            self.control.check()?;
            // Of variables with no loss, the least Gaussian is the least likely to be a sum of others.
            let key = |a: usize| (losses[a], self.negentropies[a].map(|value| -value));
            let first = free.iter().copied().reduce(|a, b| if key(b) < key(a) { b } else { a });
            let a = first.expect("the knowledge has no cycle");
            let (correlations, leads) = (row(&self.correlation, a), row(&self.leads, a));
            let (mut next, mut strongest) = (None, least);
            for &b in &free {
                if correlations[b].abs() > strongest && b != a && leads[b].is_none() {
                    (next, strongest) = (Some(b), correlations[b].abs());
                }
            }
            let Some(b) = next else { return Ok(a) };
            let lead = self.variables.lead(simd, a, b);
            (self.leads[(a, b)], self.leads[(b, a)]) = (Some(lead), Some(-lead));
            losses[a] += loss(lead);
            losses[b] += loss(-lead);
        }
    }

    #[inline(always)]
    fn regress_out<S: Simd>(&mut self, simd: S, cause: usize) {
        self.left.retain(|&a| a != cause);
        self.variables.regress_out(simd, cause, &self.left);
        let shares = row(&self.correlation, cause).to_vec();
        let factors =
            Vec::from_iter(shares.iter().map(|r| 1.0 / (1.0 - r * r).max(f64::EPSILON).sqrt()));
        // A change counts once it is as large as an edge must be.
        let (n, p) = (self.variables.size, self.changes.len());
        let most = ebic_penalty(n as usize, p) / n;
        for &a in &self.left {
            let correlations = row_mut(&mut self.correlation, a);
            for &b in &self.left {
                correlations[b] =
                    (correlations[b] - shares[a] * shares[b]) * (factors[a] * factors[b]);
            }
            self.n_awaited[a] -= usize::from(self.before[(a, cause)]);
            self.changes[a] += shares[a] * shares[a];
            if self.changes[a] > most {
                (self.changes[a], self.negentropies[a]) = (0.0, None);
                self.leads.row_mut(a).fill(None);
                self.leads.column_mut(a).fill(None);
            }
        }
    }
}
