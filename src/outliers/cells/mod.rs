//! Missing and wrong cells. With many columns a few wrong cells touch most rows, which no rule on
//! rows survives. So they are set aside, and filled in from the rest of their rows.

mod codes;
mod fit;
mod gaussian;
mod groups;

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::fit::{Block, winsorised};
pub use self::gaussian::Gaussian;
use super::MIN_COLUMNS;
use crate::linalg::{Cholesky, row};
use crate::random::{at_most, generator};
use crate::table::{BLOCK_ROWS, Sample, Spreads, is_tall, searched_rows};
use crate::{Control, Error, Result};

#[derive(Debug, Clone, Copy)]
pub enum Filling {
    /// The best guess, for scoring a row.
    Mean,
    /// A draw with this seed, for fitting. Means would put a spike into each column's residual, which
    /// then passes for a source.
    Draw(u64),
}

/// One block for a tall table, and one for each group of correlated columns in a wide one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cells(Vec<Block>);

/// A group of columns, with their means and covariance.
pub type Group = (Vec<usize>, Vec<f64>, Array2<f64>);

impl Cells {
    /// Nothing, if no cell is missing and none is found to be wrong.
    pub fn learn(
        sample: Sample<'_>,
        has_missing: bool,
        seeks_wrong: bool,
        control: &Control,
    ) -> Result<Option<Self>> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        let seeks_wrong = seeks_wrong && is_tall(n, p) && p >= MIN_COLUMNS;
        if !has_missing && !seeks_wrong {
            return Ok(None);
        }
        let (rows, columns) = (Vec::from_iter(0..n), Vec::from_iter(0..p));
        let few = |limit: usize| sample.select(&at_most(&rows, limit, 0), &columns);
        let learn = |sample| Self::learn_from(sample, has_missing, seeks_wrong, control);
        match learn(Sample::new(few(searched_rows(p)).view())) {
            // A rare value may be missing from the subsample.
            Err(Error::ConstantColumns(_)) => learn(sample),
            outcome => outcome,
        }
    }

    fn learn_from(
        sample: Sample<'_>,
        has_missing: bool,
        seeks_wrong: bool,
        control: &Control,
    ) -> Result<Option<Self>> {
        let (n, p) = (sample.n_rows(), sample.n_columns());
        let codes = if seeks_wrong { codes::codes(sample) } else { vec![[f64::NAN; 2]; p] };
        let is_needed = has_missing || codes.as_flattened().iter().any(|code| !code.is_nan());
        let start =
            |sample: Sample<'_>| Block::new(sample, (0..p).collect(), codes.clone(), control);
        if seeks_wrong {
            // One step on a few rows clears most tables.
            let few = at_most(&Vec::from_iter(0..n), 1000.max(10 * p), 0);
            let values = sample.gather(&few);
            let shows = |few: Sample<'_>| -> Result<bool> {
                let block = start(few)?;
                Ok(block.tally(few, block.reach(), control)?.shows_wrong_cells())
            };
            if shows(Sample::new(values.view())).or_else(|_| shows(sample))? {
                let mut block = start(sample)?;
                if block.converge(sample, block.reach(), control)?.shows_wrong_cells() {
                    return Ok(Some(Self(vec![block])));
                }
            }
        }
        if !is_needed {
            return Ok(None);
        }
        let groups = match is_tall(n, p) {
            true => vec![(0..p).collect()],
            false => groups::groups(&winsorised(sample, &Spreads::new(sample, control)?), control)?,
        };
        let of_group = |columns: Vec<usize>| {
            let (values, codes) =
                (sample.columns(&columns), columns.iter().map(|&j| codes[j]).collect());
            let mut block = Block::new(Sample::new(values.view()), columns, codes, control)?;
            block.suspect.fill(false);
            block.converge(Sample::new(values.view()), block.reach(), control).map(|_| block)
        };
        groups.into_par_iter().map(of_group).collect::<Result<_>>().map(|blocks| Some(Self(blocks)))
    }

    /// The model of just these rows, unless they are about those that it has already.
    pub fn revised(
        mut self,
        sample: Sample<'_>,
        rows: &[usize],
        control: &Control,
    ) -> Result<Option<Self>> {
        let share = rows.len() as f64 / sample.n_rows() as f64;
        if self.0.iter().all(|block| (block.used_share - share).abs() < 0.005) {
            return Ok(None);
        }
        let rows = at_most(rows, searched_rows(sample.n_columns()), 0);
        self.0.par_iter_mut().try_for_each(|block| {
            let values = sample.select(&rows, &block.columns);
            block.converge(Sample::new(values.view()), f64::INFINITY, control).map(drop)
        })?;
        Ok(Some(self))
    }

    /// A model that fills in, and finds nothing wrong.
    pub fn from_groups(groups: Vec<Group>) -> Result<Self> {
        let block = |(columns, mean, covariance): Group| {
            Ok(Block::trusting(columns, Gaussian::new(mean, covariance.view())?))
        };
        groups.into_par_iter().map(block).collect::<Result<_>>().map(Self)
    }

    pub fn groups(&self) -> Result<Vec<Group>> {
        let group = |block: &Block| {
            let factor = Cholesky::new(block.model.precision.view());
            let correlation = factor.or(Err(Error::Numerical("The model of the cells")))?.inverse();
            let scales = ndarray::aview1(&block.model.scales);
            let covariance = correlation * scales * scales.insert_axis(Axis(1));
            Ok((block.columns.clone(), block.model.mean.clone(), covariance))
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
            (0..precision.nrows())
                .filter(|&j| precision[(j, j)] > 100.0)
                .map(group)
                .collect::<Vec<_>>()
        };
        self.0.iter().flat_map(of_block).collect()
    }

    /// Fills in the missing and the wrong cells, and marks them. Others keep their bits.
    pub fn clean(
        &self,
        values: &mut Array2<f64>,
        filling: Filling,
        control: &Control,
    ) -> Result<Array2<bool>> {
        let mut filled = Array2::from_elem(values.dim(), false);
        let strips = values.axis_chunks_iter_mut(Axis(0), BLOCK_ROWS);
        let strips: Vec<_> = strips.zip(filled.axis_chunks_iter_mut(Axis(0), BLOCK_ROWS)).collect();
        strips.into_par_iter().enumerate().try_for_each(|(index, (mut values, mut filled))| {
            let mut rng = match filling {
                Filling::Mean => None,
                Filling::Draw(seed) => Some(generator(!seed, index as u64)),
            };
            for block in &self.0 {
                let own = Sample::new(values.view()).columns(&block.columns).into_owned();
                let (mut z, mut cells) = (block.judged(own.view()).0, Vec::new());
                let note = |i, _, open: &[usize], _: &_| cells.extend(open.iter().map(|&j| (i, j)));
                block.model.fill(&mut z, rng.as_mut(), note)?;
                for (i, j) in cells {
                    let at = (i, block.columns[j]);
                    values[at] = block.model.mean[j] + block.model.scales[j] * z[(i, j)];
                    filled[at] = true;
                }
            }
            control.check()
        })?;
        Ok(filled)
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
    let reach = block.reach();
    let of_rows = |rows: &[usize]| {
        let ((mut z, blames), mut cells) = (block.judged(sample.gather(rows).view()), Vec::new());
        block.model.fill(&mut z, None, |i, distance, _, _| {
            cells.extend(
                blames[i].cells.iter().filter(|_| distance <= reach).map(|&(j, _)| (rows[i], j)),
            );
        })?;
        control.check().map(|()| cells)
    };
    Ok(rows.par_chunks(BLOCK_ROWS).map(of_rows).collect::<Result<Vec<_>>>()?.concat())
}
