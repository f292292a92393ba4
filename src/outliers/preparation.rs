//! Making a table ready for a fit: without its redundant columns, with its missing and doubted cells
//! filled in, and with its distant rows nominated.

use ndarray::CowArray;
use serde::{Deserialize, Serialize};

use super::cells::{Cells, Filling};
use super::prepared::have_own_cells;
use super::{Distance, Flags, Outliers, Prepared};
use crate::scatter::Settings;
use crate::table::{Basis, Sample};
use crate::{Control, Error, Result};

#[derive(Clone)]
pub struct Options {
    /// Whether redundant columns are an error.
    pub refuse_redundant: bool,
    /// Whether any cell is missing, and so NaN.
    pub has_missing: bool,
    /// Without it, no row or cell is nominated.
    pub outliers: Option<Outliers>,
    /// Whether single cells may be wrong. They cannot be in scores on principal axes.
    pub judges_cells: bool,
    /// Whether sources may outnumber the directions, as they may in a principal subspace.
    pub is_reduced: bool,
    /// The number of components that are to be fitted.
    pub n_components: usize,
    pub settings: Settings,
}

impl Options {
    /// For a table that is computed from the cells, and has none of its own to be wrong or missing.
    pub fn for_scores(&self) -> Self {
        Self { refuse_redundant: false, has_missing: false, judges_cells: false, ..self.clone() }
    }

    pub(super) fn seeks_wrong_cells(&self) -> bool {
        self.judges_cells && self.outliers == Some(Outliers::Auto)
    }
}

/// What was learnt from some rows, and applies to any.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preparation {
    /// The columns that `cells` looks at, and those of them that `distance` does.
    pub judged: Vec<usize>,
    pub measured: Vec<usize>,
    /// It keeps those of the measured columns that are not redundant among the inliers either.
    pub basis: Basis,
    pub cells: Option<Cells>,
    pub distance: Option<Distance>,
    pub outliers: Option<Outliers>,
    pub seed: u64,
    /// Whether enough rows were whole to look for relations among all columns at once.
    is_settled: bool,
}

/// One way to take a table.
pub type Hypothesis<'a> = (Preparation, Prepared<'a>);

impl Preparation {
    /// The table with its cells as they are, and without those that look wrong, as far as either is plausible.
    pub fn hypotheses<'a>(
        sample: Sample<'a>,
        options: &Options,
        control: &Control,
    ) -> Result<Vec<Result<Hypothesis<'a>>>> {
        let mut basis = Basis::full(sample.n_columns());
        let is_settled = basis.narrow(sample, &Vec::from_iter(0..sample.n_rows()), control)?;
        if options.refuse_redundant {
            basis.require_full()?;
        }
        let (judged, outliers, seed) =
            (basis.kept.clone(), options.outliers, options.settings.seed);
        let (values, seeks_wrong) = (sample.columns(&judged), options.seeks_wrong_cells());
        let (values, named) =
            (Sample::new(values.view()), |error: Error| error.renumbered(&judged));
        let hypothesis = |cells: Option<Cells>| {
            let (judged, measured, basis) = (judged.clone(), judged.clone(), basis.clone());
            Self { judged, measured, basis, cells, distance: None, outliers, seed, is_settled }
                .learn(sample, options, control)
        };
        let doubt = |odd: &[usize]| {
            if seeks_wrong {
                Cells::of_wrong(values, odd, control).map_err(named)
            } else {
                Ok(None)
            }
        };
        let (mut suspected, mut hypotheses) = (doubt(&[])?, Vec::new());
        if !matches!(suspected, Some((_, true))) {
            hypotheses.push(hypothesis(
                Cells::of_gaps(values, options.has_missing, seeks_wrong, control).map_err(named)?,
            ));
        }
        if let (None, [Ok((_, plain))]) = (&suspected, &hypotheses[..]) {
            let shared =
                Vec::from_iter(plain.suspects.iter().map(|s| s.row).filter(|&i| plain.inliers[i]));
            suspected = if shared.is_empty() { None } else { doubt(&shared)? };
        }
        hypotheses.extend(suspected.map(|(cells, _)| hypothesis(Some(cells))));
        Ok(hypotheses)
    }

    fn learn<'a>(
        mut self,
        sample: Sample<'a>,
        options: &Options,
        control: &Control,
    ) -> Result<Hypothesis<'a>> {
        let mut prepared = self.nominate(sample, options, control)?;
        // The model of the cells trims distant rows, where the flags also find clusters and keep bursts.
        if let Some(cells) = self.cells.as_mut().filter(|_| options.outliers.is_some()) {
            let (values, rows) = (sample.columns(&self.judged), prepared.inlying_rows());
            if cells.revise(Sample::new(values.view()), &rows, control)? {
                prepared = self.nominate(sample, options, control)?;
            }
        }
        self.narrow(sample, &mut prepared, control)?;
        Ok((self, prepared))
    }

    fn nominate<'a>(
        &mut self,
        sample: Sample<'a>,
        options: &Options,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let mut prepared = self.fill(sample, 0, control)?;
        while let Some(rule) = options.outliers {
            let size = self.measured.len();
            match Flags::new(prepared.sample(), rule, &options.settings, control) {
                Ok(Flags { distance, near, shared }) => {
                    if self.outliers != Some(Outliers::None) {
                        prepared.suspect(&distance, &near, &shared, control)?;
                    }
                    self.distance = Some(distance);
                    break;
                }
                // Doubted cells were all that broke a relation. The likelihood will tell if they are wrong.
                Err(Error::DependentColumns(_)) if !prepared.flagged.is_empty() => {
                    self.basis.narrow_within(prepared.sample(), control)?;
                    self.measured.clone_from(&self.basis.kept);
                    prepared.narrow(&self.measured);
                    if self.measured.len() == size {
                        return Err(Error::Numerical("The model of the cells"));
                    }
                }
                Err(error) => return Err(error.renumbered(&self.measured)),
            }
        }
        Ok(prepared)
    }

    /// Leaves out the columns that are redundant in the inliers' own cells, and says if there were any.
    pub fn narrow(
        &mut self,
        sample: Sample<'_>,
        prepared: &mut Prepared<'_>,
        control: &Control,
    ) -> Result<bool> {
        let (rows, size) = (prepared.inlying_rows(), prepared.columns.len());
        if rows.len() > 1 && (rows.len() < sample.n_rows() || self.cells.is_some()) {
            let mut trusted = CowArray::from(sample.view());
            prepared.filled_cells().into_iter().for_each(|cell| trusted[cell] = f64::NAN);
            let trusted = Sample::new(trusted.view());
            let is_settled = match self.basis.narrow(trusted, &rows, control) {
                Err(Error::EmptyColumns(columns)) => Err(Error::DegenerateInliers(columns)),
                Err(Error::NoVariation) => Err(Error::IdenticalInliers),
                other => other,
            }?;
            let cells = self.cells.as_ref().filter(|_| !(is_settled && self.is_settled));
            for group in cells.into_iter().flat_map(Cells::tight_groups) {
                let group: Vec<usize> = group.iter().map(|&j| self.judged[j]).collect();
                self.basis.narrow_among(trusted, &rows, &group, control)?;
            }
        }
        self.confine(sample, prepared);
        Ok(prepared.columns.len() < size)
    }

    /// Prepares more rows of the same table. Each `part` of it has its own random fillings.
    pub fn apply<'a>(
        &self,
        sample: Sample<'a>,
        part: u64,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let mut prepared = self.fill(sample, part, control)?;
        if let (Some(distance), false) = (&self.distance, self.outliers == Some(Outliers::None)) {
            let near = distance.keeps(prepared.sample(), control)?;
            prepared.suspect(distance, &near, &[], control)?;
        }
        self.confine(sample, &mut prepared);
        Ok(prepared)
    }

    fn fill<'a>(&self, sample: Sample<'a>, part: u64, control: &Control) -> Result<Prepared<'a>> {
        let (mut values, columns) = (sample.columns(&self.judged), self.judged.clone());
        let (mut inliers, mut filled, mut flagged) =
            (vec![true; sample.n_rows()], None, Vec::new());
        if let Some(cells) = &self.cells {
            let marks;
            let mut owned = values.into_owned();
            (marks, flagged) =
                cells.clean(&mut owned, Filling::Draw(self.seed.wrapping_add(part)), control)?;
            flagged.iter_mut().for_each(|cell| cell.column = self.judged[cell.column]);
            (inliers, filled, values) = (have_own_cells(&marks), Some(marks), owned.into());
        }
        let mut prepared = Prepared {
            values,
            columns,
            filled,
            inliers,
            flagged,
            suspects: Vec::new(),
            dropped: Vec::new(),
        };
        prepared.narrow(&self.measured);
        Ok(prepared)
    }

    /// Leaves just the kept columns. No fit to those can take back a row that breaks a relation with the
    /// others, so such a row stops being a suspect and stays out.
    fn confine(&self, sample: Sample<'_>, prepared: &mut Prepared<'_>) {
        let (inliers, is_narrower) =
            (&prepared.inliers, self.basis.kept.len() < self.measured.len());
        prepared
            .suspects
            .retain(|s| !is_narrower || inliers[s.row] || self.basis.holds(sample.row(s.row)));
        prepared.narrow(&self.basis.kept);
    }
}
