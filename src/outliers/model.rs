//! The fitted outlier model, which gives any rows of a table their weights and imputes their wrong cells.

use serde::{Deserialize, Serialize};

use super::mixture::Mixture;
use crate::outliers::cells::culprits;
use crate::outliers::{Cell, Preparation, Prepared, Reduction};
use crate::table::{Gaussian, Sample, positions};
use crate::{Control, Result};

/// What was learnt from some rows, and applies to any.
#[derive(Serialize, Deserialize)]
pub struct OutlierModel {
    /// With it, the others apply to the rows' scores.
    pub reduction: Option<Reduction>,
    pub preparation: Preparation,
    pub mixture: Option<Mixture>,
}

impl OutlierModel {
    /// Screens more rows of the same table. Each `part` of it has its own random fillings.
    pub fn apply<'a>(
        &self,
        sample: Sample<'a>,
        part: u64,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let Some(reduction) = &self.reduction else { return self.mark(sample, part, control) };
        let table = reduction.preparation.apply(sample, part, control)?;
        let (scores, is_inside) = reduction.reduce(&table, control)?;
        Ok(self
            .mark(Sample::new(scores.view()), part, control)?
            .within(&is_inside, table.filled_cells()))
    }

    fn mark<'a>(&self, sample: Sample<'a>, part: u64, control: &Control) -> Result<Prepared<'a>> {
        let mut prepared = self.preparation.apply(sample, part, control)?;
        if let Some(mixture) = &self.mixture {
            mixture.revise(&mut prepared, None, control)?;
        }
        Ok(prepared)
    }

    /// The cells that are filled in, and those that make rows outliers under the `model` of the inliers. With
    /// two columns either could be at fault, so neither is named.
    pub fn cells(
        &self,
        prepared: &Prepared<'_>,
        model: Option<Gaussian>,
        control: &Control,
    ) -> Result<Vec<Cell>> {
        let (mut cells, columns) = (prepared.filled_cells(), &prepared.columns);
        let can_blame = columns.len() > 2 && self.mixture.is_some() && self.reduction.is_none();
        if let Some(model) = model.filter(|_| can_blame) {
            let found =
                culprits(prepared.sample(), &positions(&prepared.inliers, false), model, control)?;
            cells.extend(found.into_iter().map(|(i, j)| (i, columns[j])));
        }
        Ok(cells)
    }
}
