//! The search over all columns at once, for data with many more rows than columns.

use ndarray::Axis;

use super::SPARE;
use super::pursuit::restarts;
use super::sparse::Candidates;
use crate::Result;
use crate::data::rows::InMemory;
use crate::density::{Density, step_up};
use crate::infer::Inference;
use crate::linalg::{Orthonormal, orthonormalise, row};
use crate::model::{Component, Independent, MAX_OVERLAP};
use crate::select::ebic_penalty;
use crate::solve::{JointFit, SHORT, Start};
use crate::table::Whitening;

/// A source with less negentropy than this is weak. It is two thirds of that of a Laplace source.
const WEAK: f64 = 0.05;

/// Dense components, by decreasing negentropy.
pub struct Pursuit {
    /// One for every direction of the search.
    pub all: Vec<Component>,
    /// Those that may be sources, which an ascent may since have moved.
    pub leading: Vec<Component>,
    /// So many are significant, given that at most `n_noisy` directions are noise.
    pub n_strong: usize,
    n_noisy: usize,
}

impl Pursuit {
    /// Tests the components that a pursuit gave, of which `k` are wanted.
    pub fn new(mut all: Vec<Component>, k: usize, p: usize) -> Self {
        let n_noisy = step_up(all.len(), p, |rank, bound| all[rank].is_strong(bound));
        let n_strong = all.iter().filter(|c| c.is_strong(n_noisy)).count();
        // Under a lower bar, a source may be weak for so many loadings.
        let lenient = all.iter_mut().filter(|c| n_noisy < p && c.is_strong(n_noisy));
        lenient.for_each(|c| c.density.penalise_roughness());
        let n_tried = if n_strong < k { n_strong + SPARE.max(n_strong) } else { n_strong };
        Self { leading: all[..n_tried.min(all.len())].to_vec(), all, n_strong, n_noisy }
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
        let (objective, (whitening, data)) =
            (Independent::new(rows, rows.control)?, rows.whitened()?);
        let (k, p) = (counts.len(), inference.p);
        let select = |mut found: Vec<Component>| -> Result<(Vec<Component>, Vec<Component>)> {
            Component::sort(&mut found);
            inference.shortlist(&mut found, k + SPARE)?;
            found = JointFit::new(&objective, &found, Start::Cold)?
                .select(counts, p, inference.null.dependence.copies)?
                .components();
            Component::sort(&mut found);
            // The joint fit frees all loadings of noise too, so the lower bar is only for those that passed it before.
            let passes = |c: &Component| c.density.is_penalised() && c.is_strong(self.n_noisy);
            Ok(found.into_iter().partition(|c| c.is_significant(p) || passes(c)))
        };
        let (mut found, mut others) = select(self.leading.clone())?;

        // It restarts outside the strong ones, for as long as that improves on the others. A source that the
        // pursuit missed is weak, so it cannot displace a strong one.
        let is_strong = |c: &Component| c.is_strong(p) && c.density.negentropy > WEAK;
        let statistic =
            |found: &[Component]| found.iter().take(k).map(|c| c.density.statistic).sum::<f64>();
        let directions = |components: &[Component]| Component::directions(components, whitening);
        while !found.get(k - 1).is_some_and(is_strong) && found.len() + 1 < p {
            let (mut tried, weak): (Vec<_>, Vec<_>) = found.iter().cloned().partition(is_strong);
            let known = directions(&tried);
            let known = if tried.is_empty() { known } else { orthonormalise(known)? };
            let restarts = restarts(data, whitening, &known, rows.control)?;
            let mut distinct =
                Orthonormal(known.rows().into_iter().map(|row| row.to_vec()).collect());
            let chosen = distinct.add_new(&restarts, SPARE.max(tried.len()), MAX_OVERLAP);
            let restarts = objective.components(&restarts.select(Axis(0), &chosen))?;
            if !self.misses_any(&restarts, whitening) {
                break;
            }
            tried.extend(restarts);
            let still_new = distinct.add_new(&directions(&weak), p, MAX_OVERLAP);
            tried.extend(still_new.into_iter().map(|index| weak[index].clone()));
            let (more, failed) =
                select(JointFit::maximise(&objective, &tried, Start::Cold, SHORT)?.components())?;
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
