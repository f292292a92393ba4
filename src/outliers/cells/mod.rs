//! Missing and wrong cells. With many columns a few wrong cells touch most rows, which no rule on
//! rows survives (Alqallaf et al. 2009). So they are set aside, and imputed from the rest of their rows.

mod blame;
mod codes;
mod fit;

use ndarray::{Array2, ArrayViewMut2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::codes::codes;
pub use self::fit::is_spread;
use self::fit::{Block, winsorised};
use super::{MIN_COLUMNS, MIN_GROUP};
use crate::linalg::row;
use crate::random::{at_most, generator, some_rows};
use crate::table::{
    self, BLOCK_ROWS, Gaussian, Sample, Spreads, glanced_rows, groups, is_tall, searched_rows,
};
use crate::{Control, Result};

/// One block for a tall table, and one for each group of correlated columns in a wide one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cells(Vec<Block>);

/// A group of columns, with their means and covariance.
pub type Group = (Vec<usize>, Vec<f64>, Array2<f64>);

/// A cell that is filled in for its residual, until a fit has judged it.
pub struct FlaggedCell {
    pub row: usize,
    pub column: usize,
    pub given: f64,
    pub drawn: f64,
    /// The given value's distance from the mean, and the variance of the draw, in its column's deviations.
    pub size: f64,
    pub uncertainty: f64,
    pub is_wrong: bool,
}

impl FlaggedCell {
    pub fn value(&self, is_wrong: bool) -> f64 {
        if is_wrong { self.drawn } else { self.given }
    }
}

fn on_some<T>(sample: Sample<'_>, learn: impl Fn(Sample<'_>) -> Result<T>) -> Result<T> {
    table::on_some(sample, 0, |rows| learn(Sample::new(sample.rows(rows).view())))
}

fn shows_residuals(sample: Sample<'_>) -> bool {
    is_tall(sample.n_rows(), sample.n_columns()) && sample.n_columns() >= MIN_COLUMNS
}

impl Cells {
    /// A model that flags no residual. Nothing, if no cell is missing or holds a code.
    pub fn of_gaps(
        sample: Sample<'_>,
        has_missing: bool,
        seeks_codes: bool,
        control: &Control,
    ) -> Result<Option<Self>> {
        let (p, seeks_codes) = (sample.n_columns(), seeks_codes && shows_residuals(sample));
        if !has_missing && !seeks_codes {
            return Ok(None);
        }
        on_some(sample, |sample| {
            let codes = if seeks_codes { codes(sample) } else { vec![[f64::NAN; 2]; p] };
            if !has_missing && codes.as_flattened().iter().all(|code| code.is_nan()) {
                return Ok(None);
            }
            let groups = match is_tall(sample.n_rows(), p) {
                true => vec![(0..p).collect()],
                false => groups(&winsorised(sample, &Spreads::new(sample, control)?), control)?,
            };
            let of_group = |columns: Vec<usize>| {
                let (values, codes) =
                    (sample.columns(&columns), columns.iter().map(|&j| codes[j]).collect());
                let mut block = Block::new(Sample::new(values.view()), columns, codes, control)?;
                block.suspect.fill(false);
                block.converge(Sample::new(values.view()), block.cutoff(), control).map(|_| block)
            };
            groups.into_par_iter().map(of_group).collect::<Result<_>>().map(Self).map(Some)
        })
    }

    /// A model that flags large residuals, if single cells seem to be what is wrong with the table, and
    /// whether they are too scattered to be sources.
    ///
    /// One step on a few rows clears most tables. Some `outlying` ones join them, which chance could miss.
    pub fn of_wrong(
        sample: Sample<'_>,
        outlying: &[usize],
        control: &Control,
    ) -> Result<Option<(Self, bool)>> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        let start =
            |sample: Sample<'_>| Block::new(sample, (0..p).collect(), codes(sample), control);
        let shows = |few: Sample<'_>| -> Result<bool> {
            let block = start(few)?;
            Ok(block.tally(few, block.cutoff(), control)?.shows_wrong_cells())
        };
        let mut few = some_rows(n, glanced_rows(p), 0);
        few.extend(at_most(outlying, if few.len() < n { 5 * MIN_GROUP } else { 0 }, 0));
        let in_few = || shows(Sample::new(sample.gather(&few).view()));
        if !shows_residuals(sample) || !in_few().or_else(|_| on_some(sample, shows))? {
            return Ok(None);
        }
        on_some(sample, |sample| {
            let mut block = start(sample)?;
            let tally = block.converge(sample, block.cutoff(), control)?;
            let is_scattered = tally.is_scattered(&block.model);
            Ok(tally.shows_wrong_cells().then(|| (Self(vec![block]), is_scattered)))
        })
    }

    /// Refits to just these rows, unless it has already used about the same share of all. Says whether it
    /// did.
    pub fn revise(
        &mut self,
        sample: Sample<'_>,
        rows: &[usize],
        control: &Control,
    ) -> Result<bool> {
        let share = rows.len() as f64 / sample.n_rows() as f64;
        if self.0.iter().all(|block| (block.used_share - share).abs() < 0.005) {
            return Ok(false);
        }
        let rows = at_most(rows, searched_rows(sample.n_columns()), 0);
        let refit = |block: &mut Block| {
            let values = sample.select(&rows, &block.columns);
            block.converge(Sample::new(values.view()), f64::INFINITY, control).map(drop)
        };
        self.0.par_iter_mut().try_for_each(refit).map(|()| true)
    }

    /// A model that fills in, and finds nothing wrong.
    pub fn from_groups(groups: Vec<Group>) -> Result<Self> {
        let block = |(columns, mean, covariance): Group| {
            Ok(Block::trusting(columns, Gaussian::new(mean, covariance.view())?))
        };
        groups.into_par_iter().map(block).collect::<Result<_>>().map(Self)
    }

    pub fn groups(&self) -> Result<Vec<Group>> {
        let group = |Block { columns, model, .. }: &Block| {
            Ok((columns.clone(), model.mean.clone(), model.covariance()?))
        };
        self.0.iter().map(group).collect()
    }

    /// Each column that the others all but determine, with those that have a part in that.
    pub fn tight_groups(&self) -> std::collections::BTreeSet<Vec<usize>> {
        let of_block = |block: &Block| {
            let precision = &block.model.precision;
            let group = |j: usize| {
                let parts = row(precision, j).iter().zip(&block.columns);
                parts.filter(|(v, _)| v.abs() > 0.02 * precision[(j, j)]).map(|(_, &i)| i).collect()
            };
            let tight = (0..precision.nrows()).filter(|&j| precision[(j, j)] > 100.0);
            Vec::from_iter(tight.map(group))
        };
        self.0.iter().flat_map(of_block).collect()
    }

    /// Imputes the missing and the flagged cells, and marks them. Others keep their bits.
    ///
    /// With a `seed` they are drawn, for a fit: conditional means would put a spike into each column's residual,
    /// which then passes for a source.
    pub fn clean(
        &self,
        values: &mut Array2<f64>,
        seed: Option<u64>,
        control: &Control,
    ) -> Result<(Array2<bool>, Vec<FlaggedCell>)> {
        let mut filled = Array2::from_elem(values.dim(), false);
        let strips = values.axis_chunks_iter_mut(Axis(0), BLOCK_ROWS);
        let strips: Vec<_> = strips.zip(filled.axis_chunks_iter_mut(Axis(0), BLOCK_ROWS)).collect();
        let of_strip = |(index, (mut values, mut filled)): (
            usize,
            (ArrayViewMut2<'_, f64>, ArrayViewMut2<'_, bool>),
        )| {
            let (mut flagged, mut rng) =
                (Vec::new(), seed.map(|seed| generator(!seed, index as u64)));
            for block @ Block { model, columns, codes, .. } in &self.0 {
                let own = Sample::new(values.view()).columns(columns).into_owned();
                let (mut z, mut cells) = (block.judged(own.view()).0, Vec::new());
                model.fill(&mut z, rng.as_mut(), |i, _, open, covariance| {
                    cells.extend(open.iter().zip(covariance.diag()).map(|(&j, &v)| (i, j, v)))
                })?;
                for (i, j, uncertainty) in cells {
                    let (row, column, given) = (index * BLOCK_ROWS + i, columns[j], own[(i, j)]);
                    let drawn = model.mean[j] + model.scales[j] * z[(i, j)];
                    (values[(i, column)], filled[(i, column)]) = (drawn, true);
                    let (size, is_wrong) = ((given - model.mean[j]).abs() / model.scales[j], true);
                    let cell =
                        FlaggedCell { row, column, given, drawn, size, uncertainty, is_wrong };
                    flagged.extend((!given.is_nan() && !codes[j].contains(&given)).then_some(cell));
                }
            }
            control.check().map(|()| flagged)
        };
        let flagged: Vec<Vec<_>> =
            strips.into_par_iter().enumerate().map(of_strip).collect::<Result<_>>()?;
        Ok((filled, flagged.into_iter().flatten().collect()))
    }
}

/// In each of these outlying rows, the few cells without which it is ordinary, if there are such.
pub fn culprits(
    sample: Sample<'_>,
    rows: &[usize],
    model: Gaussian,
    control: &Control,
) -> Result<Vec<(usize, usize)>> {
    let mut block = Block::trusting((0..sample.n_columns()).collect(), model);
    block.suspect.fill(true);
    let cutoff = block.cutoff();
    let of_rows = |rows: &[usize]| {
        let ((mut z, blames), mut cells) = (block.judged(sample.gather(rows).view()), Vec::new());
        block.model.fill(&mut z, None, |i, distance, _, _| {
            let blamed = blames[i].cells.iter().filter(|_| distance <= cutoff);
            cells.extend(blamed.map(|&(j, _)| (rows[i], j)));
        })?;
        control.check().map(|()| cells)
    };
    Ok(rows.par_chunks(BLOCK_ROWS).map(of_rows).collect::<Result<Vec<_>>>()?.concat())
}
