//! Sparse factor ICA: `X = 1 μ' + S A' + noise`, with independent sources `S`, a sparse mixing `A`, and noise of
//! variance `r[i] c[j]` in cell `(i, j)`. It touches `X` only as a [`Design`].
//!
//! A fit finds robust principal axes (`subspace`), turns them into candidates (`rotation`), refines those by empirical
//! Bayes (`model`), keeps the ones that the likelihood pays for (`evidence`), and lists their columns (`support`).

mod axes;
mod copies;
mod entropy;
mod evidence;
mod imputation;
mod inflation;
mod margins;
mod model;
mod prior;
mod result;
mod rotation;
mod rows;
mod screening;
mod subspace;
mod support;
mod table;

use ndarray::{Array2, Axis};

use self::axes::Axes;
use self::model::Model;
pub use self::result::{Scorer, Sources};
use self::subspace::{SPARE, Subspace};
use self::table::Table;
use crate::data::products::Design;
use crate::linalg::{cross, mul};
use crate::{Control, Error, Result};

/// Sources that no principal axis shows clearly are sought only up to this many sources in all. Real tables have
/// thousands, such as each pair of linked markers or of words that go together.
const MOST_WITH_WEAK: usize = 100;
/// A source has settled once a step changes this share of its variance.
const TOL: f64 = 0.005;
/// The share of the sources that need not settle. Among many there is always one that is still fading.
const UNSETTLED: f64 = 0.05;
/// The least signal to noise of a source's scores. They then correlate 0.58 with it.
const MIN_SIGNAL: f64 = 0.5;
const MAX_STEPS: usize = 100;

pub struct Request {
    /// `None` is as many as the likelihood pays for.
    pub n_sources: Option<usize>,
    pub false_discovery_rate: f64,
    pub seed: u64,
}

pub struct Fit {
    pub sources: Sources,
    /// The leading sources that the likelihood pays for. Any others were asked for, and are axes of the noise.
    pub n_significant: usize,
    pub inliers: Vec<bool>,
    pub progress: Progress,
}

pub struct Progress {
    pub n_steps: usize,
    pub converged: bool,
}

pub fn fit(design: &dyn Design, request: &Request, control: &Control) -> Result<Fit> {
    let (mut subspace, axes) = Subspace::new(design, request.n_sources, request.seed, control)?;
    let rank = subspace.room().min(axes.width());
    if let Some(asked) = request.n_sources.filter(|&asked| asked > rank) {
        return Err(Error::AboveRank { rank, asked });
    }
    let mut progress = Progress { n_steps: 0, converged: true };
    let mut model = search(&mut subspace, axes, request.n_sources, &mut progress)?;
    if model.n_sources() > 0 && subspace.readmit(&model)? {
        model = model.step(&mut subspace.table)?;
    }
    model = finished(model, &mut subspace.table, &mut progress)?;
    let mut inflations = inflation::inflations(&model, &subspace.table)?;
    if inflations.iter().any(|&own| own > 1.0) {
        model = evidence::pruned(model, &subspace.table, &mut inflations)?;
    }
    let n_significant = model.n_sources();
    let supports = support::supports(&model, &subspace.table, request.false_discovery_rate)?;
    if let Some(count) = request.n_sources.filter(|&count| count > n_significant) {
        model = with_noise_axes(model, &mut subspace, count)?;
    }
    let inliers = subspace.noise.inliers();
    let sources = Sources::new(&model, subspace.table, &supports, &inliers)?;
    Ok(Fit { sources, n_significant, inliers, progress })
}

/// The sources that the likelihood pays for, or the strongest `count` of them. Each round rotates some axes into
/// candidates, refines these with the sources so far, and keeps what pays.
fn search(
    subspace: &mut Subspace<'_>,
    axes: Axes,
    count: Option<usize>,
    progress: &mut Progress,
) -> Result<Model> {
    let (n_clear, most_sources) = (subspace.n_clear, subspace.most_sources());
    let most = count.unwrap_or(most_sources.min(MOST_WITH_WEAK).max(n_clear));
    let least_variance = (1.0 + MIN_SIGNAL) * subspace.table.observed();
    let width = if n_clear == most { most } else { most_sources.max(most) };
    let mut axes = axes.truncated(width).above(least_variance, count.unwrap_or(n_clear));
    let mut model = Model::empty(&subspace.table)?;
    while axes.width() > 0 {
        let (width, before, table) = (axes.width(), model.n_sources(), &mut subspace.table);
        model = with_rotated(model, axes, table, progress)?;
        if screening::release(table) {
            model = model.regressed(table)?;
        }
        model = refined(model, table, progress)?;
        let mut inflations = vec![1.0; model.n_sources()];
        model = evidence::pruned(model, table, &mut inflations)?;
        // Where nearly all candidates are sources, there are more beyond them.
        let k = model.n_sources();
        if count.is_some()
            || n_clear == most
            || k >= most
            || 2 * (before + width - k) >= SPARE.min(width)
        {
            break;
        }
        axes = subspace.beyond(&model, (k / 2).max(SPARE).min(most - k))?.above(least_variance, 0);
    }
    let strongest = Vec::from_iter(0..model.n_sources().min(most));
    model.select(&subspace.table, &strongest)
}

/// With the candidates that a rotation of these axes gives.
fn with_rotated(
    model: Model,
    axes: Axes,
    table: &Table<'_>,
    progress: &mut Progress,
) -> Result<Model> {
    let rotation = rotation::rotate(table, &axes.scores, &axes.loadings)?;
    progress.converged &= rotation.converged;
    let turn = &rotation.matrix / &rotation.matrix.pow2().sum_axis(Axis(0)).sqrt();
    let covariances =
        mul(axes.loadings.view(), turn.view()) / axes.gains.view().insert_axis(Axis(1));
    model.with(
        table,
        &mul(axes.scores.view(), turn.view()),
        &Array2::zeros(covariances.dim()),
        &covariances,
    )
}

/// Steps until the loadings settle. A candidate that is only noise fades, and is dropped on the way.
fn refined(mut model: Model, table: &mut Table<'_>, progress: &mut Progress) -> Result<Model> {
    for _ in 0..MAX_STEPS {
        if model.n_sources() == 0 {
            return Ok(model);
        }
        let next = model.step(table)?;
        progress.n_steps += 1;
        let (changes, living) = (next.changes(&model, table)?, next.above(MIN_SIGNAL));
        model = next.select(table, &living)?;
        if living.iter().filter(|&&l| changes[l] >= TOL).count() as f64
            <= UNSETTLED * living.len() as f64
        {
            return Ok(model);
        }
    }
    progress.converged = false;
    Ok(model)
}

/// After a last rotation, for the noise axes that were turned with the sources are gone, and the scores are sharper.
/// It also pulls apart two candidates that shared one source, and leaves one of them to fade.
fn finished(mut model: Model, table: &mut Table<'_>, progress: &mut Progress) -> Result<Model> {
    while model.n_sources() > 0 {
        let loadings = model.score_loadings()? / model.units(table).insert_axis(Axis(1));
        let rotation = rotation::rotate(table, &model.scores, &loadings)?;
        progress.converged &= rotation.converged;
        model = model.turned(table, &rotation.matrix)?.step(table)?;
        let living = model.above(MIN_SIGNAL);
        if living.len() == model.n_sources() {
            break;
        }
        model = refined(model.select(table, &living)?, table, progress)?;
    }
    Ok(model)
}

/// Filled up to `count` sources with the leading axes of what it leaves.
fn with_noise_axes(model: Model, subspace: &mut Subspace<'_>, count: usize) -> Result<Model> {
    let axes = subspace.beyond(&model, count - model.n_sources())?;
    if model.n_sources() + axes.width() < count {
        return Err(Error::AboveRank { rank: model.n_sources() + axes.width(), asked: count });
    }
    let (table, weights) = (&subspace.table, axes.weights());
    let scores = table.weighted(table.scores(&weights)?);
    let precision = model::inverse(&cross(model.scores.view(), model.scores.view()))?;
    let overlaps = mul(precision.view(), cross(model.scores.view(), scores.view()).view());
    let scores = scores - mul(model.scores.view(), overlaps.view());
    let weights = weights - mul(model.weights.view(), overlaps.view());
    let covariances = table.covariances(&scores)?;
    model.with(table, &scores, &weights, &covariances)
}
