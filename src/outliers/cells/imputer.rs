//! Filling in cells from the rest of their rows.

use std::collections::BTreeSet;

use ndarray::{Array2, ArrayViewMut2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::block::{Block, Group, Trimming, winsorised};
use crate::linalg::row;
use crate::random::{at_most, generator};
use crate::table::{BLOCK_ROWS, Sample, Spreads, groups, is_tall, on_some, searched_rows};
use crate::{Control, Result};

/// One block for a tall table, and one for each group of correlated columns in a wide one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Imputer {
    blocks: Vec<Block>,
    /// The share of the rows that each was fitted to.
    shares: Vec<f64>,
}

impl Imputer {
    /// For the cells of these increasing `columns`. Those to be filled in are NaN.
    pub fn new(sample: Sample<'_>, columns: &[usize], control: &Control) -> Result<Self> {
        on_some(sample, (0, &[]), |rows| {
            let values = sample.rows(rows);
            let (sample, n, p) = (values.sample(), rows.len(), sample.n_columns());
            let spreads = Spreads::new(sample, control)?;
            let groups = match is_tall(n, p) {
                true => vec![(0..p).collect()],
                false => groups(&winsorised(sample, &spreads), columns, n / 8, control)?,
            };
            let fit = |own| Block::new((sample, &spreads), own, (None, Trimming::Rows), control);
            let (blocks, shares) = groups.into_par_iter().map(fit).collect::<Result<_>>()?;
            Ok(Self { blocks, shares })
        })
    }

    /// A fit to just these rows, unless this one has already used about the same share of all.
    pub fn revised(
        &self,
        sample: Sample<'_>,
        rows: &[usize],
        control: &Control,
    ) -> Result<Option<Self>> {
        let share = rows.len() as f64 / sample.n_rows() as f64;
        if self.shares.iter().all(|own| (own - share).abs() < 0.005) {
            return Ok(None);
        }
        let values = sample.rows(&at_most(rows, searched_rows(sample.n_columns()), 0));
        let table = (values.sample(), &Spreads::new(sample, control)?);
        let fit = |Block { columns, model }| {
            Block::new(table, columns, (Some(model), Trimming::Nothing), control)
        };
        let (blocks, shares) = self.blocks.par_iter().cloned().map(fit).collect::<Result<_>>()?;
        Ok(Some(Self { blocks, shares }))
    }

    pub fn from_groups(groups: Vec<Group>) -> Result<Self> {
        let blocks = groups.into_par_iter().map(Block::from_group).collect::<Result<_>>()?;
        Ok(Self { blocks, shares: Vec::new() })
    }

    pub fn groups(&self) -> Result<Vec<Group>> {
        self.blocks.iter().map(Block::group).collect()
    }

    /// Each column that the others all but determine, with those that have a part in that.
    pub fn tight_groups(&self) -> BTreeSet<Vec<usize>> {
        let of_block = |block: &Block| {
            let precision = &block.model.precision;
            let group = |j: usize| {
                let parts = row(precision, j).iter().zip(&block.columns);
                parts.filter(|(v, _)| v.abs() > 0.02 * precision[(j, j)]).map(|(_, &i)| i).collect()
            };
            let tight = (0..precision.nrows()).filter(|&j| precision[(j, j)] > 100.0);
            Vec::from_iter(tight.map(group))
        };
        self.blocks.iter().flat_map(of_block).collect()
    }

    /// Replaces each NaN by its mean given the rest of its row. Other cells keep their bits.
    ///
    /// With a `seed` they are drawn, for a fit: conditional means would put a spike into each column's residual,
    /// which then passes for a source.
    pub fn fill(
        &self,
        values: &mut Array2<f64>,
        seed: Option<u64>,
        control: &Control,
    ) -> Result<()> {
        let strips = Vec::from_iter(values.axis_chunks_iter_mut(Axis(0), BLOCK_ROWS));
        let of_strip = |(index, mut values): (usize, ArrayViewMut2<'_, f64>)| {
            let mut rng = seed.map(|seed| generator(!seed, index as u64));
            let rows = (0..values.nrows()).filter(|&i| values.row(i).iter().any(|v| v.is_nan()));
            let rows = Vec::from_iter(rows);
            for Block { model, columns } in self.blocks.iter().filter(|_| !rows.is_empty()) {
                let own = Sample::new(values.view()).select(&rows, columns);
                let (mut z, mut cells) =
                    (model.standardised(own.sample().matrix().view()), Vec::new());
                model.fill(&mut z, rng.as_mut(), |a, _, open, _| {
                    cells.extend(open.iter().map(|&j| (a, j)))
                })?;
                for (a, j) in cells {
                    values[(rows[a], columns[j])] = model.mean[j] + model.scales[j] * z[(a, j)];
                }
            }
            control.check()
        };
        strips.into_par_iter().enumerate().try_for_each(of_strip)
    }
}
