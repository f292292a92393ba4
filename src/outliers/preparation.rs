//! A table as it is, made ready for a fit: without its redundant columns, with its missing and wrong
//! cells filled in, and with its outlying rows flagged.

use ndarray::{Array2, Axis, CowArray, Ix2};
use serde::{Deserialize, Serialize};

use super::cells::{Cells, Filling};
use super::{Flags, Outliers, Rule};
use crate::scatter::Settings;
use crate::serial::Serial;
use crate::table::{Basis, Sample, positions};
use crate::{Control, Error, Result};

#[derive(Clone)]
pub struct Options {
    /// Whether redundant columns are an error.
    pub refuse_redundant: bool,
    /// Whether any cell is missing, and so NaN.
    pub has_missing: bool,
    /// Without it, no row or cell is judged.
    pub outliers: Option<Outliers>,
    /// So many are to be fitted.
    pub n_components: usize,
    pub settings: Settings,
}

/// What was learnt from some rows, and applies to any.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preparation {
    /// The columns that `cells` and `rule` look at.
    pub judged: Vec<usize>,
    /// It keeps those of them that are not redundant among the inliers either.
    pub basis: Basis,
    pub cells: Option<Cells>,
    pub rule: Option<Rule>,
    pub seed: u64,
}

pub struct Prepared<'a> {
    /// Every row, in the judged columns.
    pub values: CowArray<'a, f64, Ix2>,
    /// The cells of `values` that are filled in, if any can be.
    pub filled: Option<Array2<bool>>,
    pub inliers: Vec<bool>,
}

impl Preparation {
    pub fn learn<'a>(
        sample: Sample<'a>,
        options: &Options,
        control: &Control,
    ) -> Result<(Self, Prepared<'a>)> {
        let (all, mut basis) =
            (Vec::from_iter(0..sample.n_rows()), Basis::full(sample.n_columns()));
        let is_settled = basis.narrow(sample, &all, control)?;
        if options.refuse_redundant {
            basis.require_full()?;
        }
        let (judged, seed) = (basis.kept.clone(), options.settings.seed);
        let mut learnt = Self { judged, basis, cells: None, rule: None, seed };
        let prepared = learnt
            .learn_rules(sample, options, control)
            .map_err(|e| e.renumbered(&learnt.judged))?;

        let rows = positions(&prepared.inliers, true);
        if rows.len() > 1 && (rows.len() < all.len() || learnt.cells.is_some()) {
            learnt.narrow_to_inliers(sample, &prepared, &rows, is_settled, control)?;
        }
        if options.refuse_redundant && learnt.basis.require_full().is_err() {
            let columns = [learnt.basis.constant_columns(), learnt.basis.dependent_columns()];
            return Err(Error::DegenerateInliers(columns.concat()));
        }
        Ok((learnt, prepared))
    }

    fn learn_rules<'a>(
        &mut self,
        sample: Sample<'a>,
        options: &Options,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let raw = sample.columns(&self.judged);
        let seeks_wrong = options.outliers == Some(Outliers::Auto);
        self.cells =
            Cells::learn(Sample::new(raw.view()), options.has_missing, seeks_wrong, control)?;
        let Some(outliers) = options.outliers else { return self.fill(raw, 0, control) };
        let flag = |learnt: &mut Self, mut prepared: Prepared<'a>| {
            let values = Sample::new(prepared.values.view());
            let flags =
                Flags::new(values, outliers, options.n_components, &options.settings, control)?;
            prepared.keep_only(&flags.inliers);
            learnt.rule = Some(flags.rule);
            Ok(prepared)
        };
        let Some(cells) = self.cells.clone() else {
            return flag(self, Prepared::whole(raw));
        };
        let prepared = flag(self, self.fill(raw.clone(), 0, control)?)?;
        // The model of the cells trims distant rows, where the flags also find clusters and keep bursts.
        let rows = positions(&prepared.inliers, true);
        match cells.revised(Sample::new(raw.view()), &rows, control)? {
            Some(revised) => self.cells = Some(revised),
            None => return Ok(prepared),
        }
        flag(self, self.fill(raw, 0, control)?)
    }

    fn narrow_to_inliers(
        &mut self,
        sample: Sample<'_>,
        prepared: &Prepared<'_>,
        rows: &[usize],
        was_settled: bool,
        control: &Control,
    ) -> Result<()> {
        let mut trusted = CowArray::from(sample.view());
        self.filled_cells(prepared).into_iter().for_each(|cell| trusted[cell] = f64::NAN);
        let trusted = Sample::new(trusted.view());
        let is_settled = match self.basis.narrow(trusted, rows, control) {
            Err(Error::EmptyColumns(columns)) => Err(Error::DegenerateInliers(columns)),
            Err(Error::NoVariation) => Err(Error::IdenticalInliers),
            other => other,
        }?;
        if let Some(cells) = self.cells.as_ref().filter(|_| !(is_settled && was_settled)) {
            for group in cells.tight_groups() {
                let group: Vec<usize> = group.iter().map(|&j| self.judged[j]).collect();
                self.basis.narrow_among(trusted, rows, &group, control)?;
            }
        }
        Ok(())
    }

    /// To more rows of the same table. Each `part` of it has its own random fillings.
    pub fn apply<'a>(
        &self,
        sample: Sample<'a>,
        part: u64,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let mut prepared = self.fill(sample.columns(&self.judged), part, control)?;
        if let Some(rule) = &self.rule {
            prepared.keep_only(&rule.keeps(Sample::new(prepared.values.view()), control)?);
        }
        Ok(prepared)
    }

    fn fill<'a>(
        &self,
        raw: CowArray<'a, f64, Ix2>,
        part: u64,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let Some(cells) = &self.cells else { return Ok(Prepared::whole(raw)) };
        let mut values = raw.into_owned();
        let filled =
            cells.clean(&mut values, Filling::Draw(self.seed.wrapping_add(part)), control)?;
        // An empty row says nothing.
        let inliers =
            filled.rows().into_iter().map(|row| row.iter().any(|&filled| !filled)).collect();
        Ok(Prepared { values: values.into(), filled: Some(filled), inliers })
    }

    /// Of at most so many inliers, in the kept columns, if there are a few.
    pub fn serial(
        &self,
        prepared: &Prepared<'_>,
        limit: usize,
        control: &Control,
    ) -> Result<Option<Serial>> {
        let rows = positions(&prepared.inliers, true);
        let rows = &rows[rows.len().saturating_sub(limit) / 2..][..rows.len().min(limit)];
        if rows.len() < 3 {
            return Ok(None);
        }
        let values = Sample::new(prepared.values.view()).select(rows, &self.kept_positions());
        Serial::new(Sample::new(values.view()), control).map(Some)
    }

    pub fn outliers(&self) -> Option<Outliers> {
        self.rule.as_ref().map(|rule| rule.outliers)
    }

    /// The row and the table's column of each, before the rows are narrowed.
    pub fn filled_cells(&self, prepared: &Prepared<'_>) -> Vec<(usize, usize)> {
        let cells = prepared.filled.iter().flat_map(|filled| filled.indexed_iter());
        cells.filter(|cell| *cell.1).map(|((i, j), _)| (i, self.judged[j])).collect()
    }

    /// Where the kept columns are among the judged ones.
    pub fn kept_positions(&self) -> Vec<usize> {
        self.basis.kept.iter().map(|j| self.judged.partition_point(|i| i < j)).collect()
    }
}

impl<'a> Prepared<'a> {
    fn whole(values: CowArray<'a, f64, Ix2>) -> Self {
        Self { inliers: vec![true; values.nrows()], values, filled: None }
    }

    fn keep_only(&mut self, kept: &[bool]) {
        self.inliers.iter_mut().zip(kept).for_each(|(inlier, kept)| *inlier &= kept);
    }

    /// In the kept columns alone.
    pub fn narrowed(self, preparation: &Preparation) -> Self {
        let kept = preparation.kept_positions();
        if kept.len() == self.values.ncols() {
            return self;
        }
        let values = Sample::new(self.values.view()).columns(&kept).into_owned().into();
        Self { values, filled: self.filled.map(|filled| filled.select(Axis(1), &kept)), ..self }
    }
}
