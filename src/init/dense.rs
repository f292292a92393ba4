//! The search over all columns at once, for data with many more rows than columns.

use ndarray::Axis;

use super::pursuit::restarts;
use super::sparse::Candidates;
use super::{SPARE, is_crowded};
use crate::Result;
use crate::data::rows::InMemory;
use crate::density::{Bar, Density, Standing, count_sources};
use crate::infer::Inference;
use crate::linalg::{Orthonormal, orthonormalise, row};
use crate::model::{Component, Independent, MAX_OVERLAP};
use crate::select::ebic_penalty;
use crate::solve::{JointFit, SHORT, Start};
use crate::table::Whitening;

/// A source with less negentropy than this is weak. It is two thirds of that of a Laplace source.
const WEAK: f64 = 0.05;

/// Dense components, by decreasing negentropy.
#[derive(Default)]
pub struct Pursuit {
    /// One for every direction of the search.
    pub all: Vec<Component>,
    /// Those that may be sources, which an ascent may since have moved.
    pub leading: Vec<Component>,
    /// Whether their densities are those of the rows that are searched now.
    pub is_current: bool,
    /// So many are significant.
    n_strong: usize,
}

impl Pursuit {
    /// Tests the components that a pursuit of these `rows` gave, of which `k` are wanted.
    pub fn new(mut all: Vec<Component>, k: usize, rows: &InMemory<'_>) -> Result<Self> {
        let statistics =
            Vec::from_iter(all.iter().map(|c| (c.density.statistic, c.density.n_rows)));
        let p = rows.sample().n_columns();
        let (is_whole, mut n_vouched) = (all.len() == p, count_sources(&statistics, p, Bar::Free));
        let n_together = count_sources(&statistics, p, Bar::Joint);
        if is_whole && n_together > n_vouched && are_separate(&all[n_vouched..], rows)? {
            n_vouched = n_together;
        }
        all[..n_vouched].iter_mut().for_each(|c| c.density.standing = Standing::Vouched);
        let n_strong = all.iter().filter(|c| c.is_significant(p)).count();
        let mut n_tried = if n_strong < k { n_strong + SPARE.max(n_strong) } else { n_strong };
        // Where the others seem to hold sources too, a fit that took any of them for Gaussian would do worse.
        if is_whole && count_sources(&statistics, p, Bar::Usual) > n_strong {
            all.iter_mut()
                .filter(|c| !c.is_significant(p))
                .for_each(|c| c.density.standing = Standing::Guest);
            n_tried = p;
        }
        Ok(Self {
            leading: all[..n_tried.min(all.len())].to_vec(),
            all,
            n_strong,
            is_current: true,
        })
    }

    /// Whether each of `p` directions has a source or a guest.
    pub fn fills(&self, p: usize) -> bool {
        self.n_strong == p || self.all.iter().any(|c| c.density.standing == Standing::Guest)
    }

    /// Takes the leading components to where an ascent has moved them.
    pub fn follow(&mut self, joint: &JointFit<'_>) {
        (self.leading, self.is_current) = (joint.components(), true);
        if self.leading.len() == self.all.len() {
            self.all.clone_from(&self.leading);
        }
    }

    /// The likely sources outside those `found`.
    pub fn guests(&self, found: &[Component], whitening: &Whitening) -> Vec<Component> {
        let guests = Vec::from_iter(
            self.leading.iter().filter(|c| c.density.standing == Standing::Guest).cloned(),
        );
        if guests.is_empty() {
            return guests;
        }
        let mut known = Orthonormal::default();
        known.add_new(&Component::directions(found, whitening), usize::MAX, 1.0);
        let new =
            known.add_new(&Component::directions(&guests, whitening), usize::MAX, MAX_OVERLAP);
        new.into_iter().map(|i| guests[i].clone()).collect()
    }

    /// The significant components of `p` columns, and a few directions of the noise. Each of those is a sum of many
    /// others, and so keeps little of what the search has found in them.
    pub fn with_noise(&self, p: usize) -> Vec<Component> {
        let (strong, rest) = self.all.split_at(self.n_strong);
        let sum = |first: usize| {
            let some = Vec::from_iter(rest.iter().skip(first).step_by(SPARE).cloned());
            Component::of_nonzero(
                &Component::matrix(&some, p).sum_axis(Axis(0)).to_vec(),
                &Density::default(),
            )
        };
        strong.iter().cloned().chain((0..SPARE.min(rest.len())).map(sum)).collect()
    }

    /// Chooses supports with these `counts`, and sorts the significant components from the others.
    pub fn candidates(
        &self,
        rows: &InMemory<'_>,
        counts: &[Option<usize>],
        inference: Inference<'_>,
    ) -> Result<Candidates> {
        let (objective, whitened @ (whitening, _)) =
            (Independent::new(rows, rows.control)?, rows.whitened()?);
        let (k, p) = (counts.len(), inference.p);
        let select =
            |mut found: Vec<Component>, start| -> Result<(Vec<Component>, Vec<Component>)> {
                Component::sort(&mut found);
                inference.shortlist(&mut found, k + SPARE)?;
                found = JointFit::new(&objective, &found, start)?
                    .select(counts, p, inference.null.dependence.copies)?
                    .components();
                Component::sort(&mut found);
                let (mut found, others): (Vec<_>, _) =
                    found.into_iter().partition(|c| c.is_significant(p));
                let guests = found.iter_mut().filter(|c| c.density.standing == Standing::Guest);
                guests.for_each(|c| c.density.standing = Standing::Alone);
                Ok((found, others))
            };
        let (mut found, mut others) =
            select(self.leading.clone(), if self.is_current { Start::Warm } else { Start::Cold })?;

        // It restarts outside the strong ones, for as long as that improves on the others. A source that the
        // pursuit missed is weak, so it cannot displace a strong one.
        let is_strong = |c: &Component| c.is_strong(p) && c.density.negentropy > WEAK;
        let statistic =
            |found: &[Component]| found.iter().take(k).map(|c| c.density.statistic).sum::<f64>();
        let directions = |components: &[Component]| Component::directions(components, whitening);
        while !found.get(k - 1).is_some_and(is_strong) && !is_crowded(found.len(), p) {
            let (mut tried, weak): (Vec<_>, Vec<_>) = found.iter().cloned().partition(is_strong);
            let known = directions(&tried);
            let known = if tried.is_empty() { known } else { orthonormalise(known)? };
            let restarts = restarts(whitened, &known, rows.control)?;
            let mut distinct =
                Orthonormal(known.rows().into_iter().map(|row| row.to_vec()).collect());
            let chosen = distinct.add_new(&restarts, SPARE.max(tried.len()), MAX_OVERLAP);
            let restarts = objective.components(&restarts.select(Axis(0), &chosen), &[])?;
            if !self.misses_any(&restarts, whitening) {
                break;
            }
            tried.extend(restarts);
            let still_new = distinct.add_new(&directions(&weak), p, MAX_OVERLAP);
            tried.extend(still_new.into_iter().map(|index| weak[index].clone()));
            let (more, failed) = select(
                JointFit::maximise(&objective, &tried, Start::Cold, SHORT)?.components(),
                Start::Warm,
            )?;
            others.extend(failed);
            if statistic(&more) < statistic(&found) + ebic_penalty(whitening.n_rows as usize, p) {
                break;
            }
            found = more;
        }
        others.extend_from_slice(&self.all);
        others.sort_by(|a, b| b.evidence(p).total_cmp(&a.evidence(p)));
        Ok(Candidates { found, others, is_selected: true })
    }

    /// Whether any of the `restarts` lies outside the leading components that have at least half its negentropy.
    /// The others would only climb to what is known.
    fn misses_any(&self, restarts: &[Component], whitening: &Whitening) -> bool {
        let mut leading = self.leading.clone();
        Component::sort(&mut leading);
        let [known, new] = [&leading, restarts].map(|c| Component::directions(c, whitening));
        let mut better = Orthonormal::default();
        // Both are in order.
        restarts.iter().enumerate().any(|(index, restart)| {
            let count =
                leading.partition_point(|c| c.density.gain() >= 0.5 * restart.density.gain());
            (better.0.len()..count).for_each(|i| better.add(row(&known, i).to_vec()));
            better.overlap(row(&new, index)) < MAX_OVERLAP
        })
    }
}

/// Whether these components owe their shapes to themselves. Rows that share a scale give all directions heavy tails,
/// and so do mixtures of sources. Either makes their squares correlated on the whole.
fn are_separate(components: &[Component], rows: &InMemory<'_>) -> Result<bool> {
    let ((whitening, data), k) = (rows.whitened()?, components.len() as f64);
    let directions = Component::directions(components, whitening);
    let covariance = data.square_covariance(&directions, rows.control)?;
    let own = covariance.diag().sum();
    // That of the sum of the others, were the components independent.
    let error = own * (2.0 * (1.0 - 1.0 / k) / whitening.n_rows).sqrt();
    Ok(covariance.sum() <= (own + error).max(2.0 * k))
}
