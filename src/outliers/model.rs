//! The fitted outlier model, which gives any rows of a table their weights and imputes their wrong cells.

use serde::{Deserialize, Serialize};

use super::mixture::Mixture;
use crate::outliers::{Cell, Distance, Preparation, Prepared, Reduction};
use crate::table::{Sample, positions};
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
            .within(&is_inside, table.marked_cells()))
    }

    fn mark<'a>(&self, sample: Sample<'a>, part: u64, control: &Control) -> Result<Prepared<'a>> {
        let mut prepared = self.preparation.apply(sample, part, control)?;
        if let Some(mixture) = &self.mixture {
            mixture.revise(&mut prepared, None, control)?;
        }
        Ok(prepared)
    }

    /// The preparation of the table's own columns.
    pub fn first(&self) -> &Preparation {
        self.reduction.as_ref().map_or(&self.preparation, |own| &own.preparation)
    }

    /// The distance of rows as they are given, and its columns, if rows can be taken for a population.
    pub fn distance(&self) -> Option<(&Distance, &[usize])> {
        let first = self.first();
        let of_scores = self.reduction.as_ref().map(|own| &own.subspace.distance);
        let distance = of_scores.or(first.distance.as_ref());
        distance.filter(|_| first.cells.is_some()).map(|own| (own, &first.measured[..]))
    }

    /// The cells of the `given` rows that are `marked` as missing or wrong, and those that make their rows outliers.
    /// With two columns either could be at fault, so neither is named.
    pub fn cells(
        &self,
        given: Sample<'_>,
        (inliers, mut marked): (&[bool], Vec<Cell>),
        control: &Control,
    ) -> Result<Vec<Cell>> {
        let Preparation { cells, judged, .. } = self.first();
        if let Some(model) = cells.as_ref().filter(|_| judged.len() > 2) {
            let mut is_explained = inliers.to_vec();
            marked.iter().for_each(|&(i, j)| is_explained[i] |= !given.cell(i, j).is_nan());
            let rows = positions(&is_explained, false);
            let values = given.select(&rows, judged);
            let found = model.culprits(values.sample(), control)?;
            marked.extend(found.into_iter().map(|(a, j)| (rows[a], judged[j])));
        }
        Ok(marked)
    }
}
