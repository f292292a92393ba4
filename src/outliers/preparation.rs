//! Making a table ready for a fit: without its redundant columns, with its missing and flagged cells
//! imputed, and with its distant rows nominated.

use ndarray::CowArray;
use serde::{Deserialize, Serialize};

use super::cells::Cells;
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
    /// Whether enough rows were complete to look for relations among all columns at once.
    is_settled: bool,
}

/// One way to take a table.
pub type Hypothesis<'a> = (Preparation, Prepared<'a>);

impl Preparation {
    /// With no distance yet.
    pub(super) fn new(basis: &Basis, cells: Option<Cells>, options: &Options) -> Self {
        let (judged, measured, basis) = (basis.kept.clone(), basis.kept.clone(), basis.clone());
        let (outliers, seed) = (options.outliers, options.settings.seed);
        Self { judged, measured, basis, cells, distance: None, outliers, seed, is_settled: true }
    }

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
        let (values, seeks_wrong) = (sample.columns(&basis.kept), options.seeks_wrong_cells());
        let (values, named) = (Sample::new(values.view()), |e: Error| e.renumbered(&basis.kept));
        let hypothesis = |cells: Option<Cells>| {
            Self { is_settled, ..Self::new(&basis, cells, options) }.learn(sample, options, control)
        };
        let flag = |outlying: &[usize]| match seeks_wrong {
            true => Cells::of_wrong(values, outlying, control).map_err(named),
            false => Ok(None),
        };
        let (mut suspected, mut hypotheses) = (flag(&[])?, Vec::new());
        if !matches!(suspected, Some((_, true))) {
            let cells = Cells::of_gaps(values, options.has_missing, seeks_wrong, control);
            hypotheses.push(hypothesis(cells.map_err(named)?));
        }
        if let (None, [Ok((_, plain))]) = (&suspected, &hypotheses[..]) {
            let shared =
                Vec::from_iter(plain.suspects.iter().map(|s| s.row).filter(|&i| plain.inliers[i]));
            suspected = if shared.is_empty() { None } else { flag(&shared)? };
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
                // Flagged cells were all that broke a relation. The likelihood will tell if they are wrong.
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
        let mut prepared = Prepared::new(sample, &self.judged);
        if let Some(cells) = &self.cells {
            let (mut values, seed) = (prepared.values.into_owned(), self.seed.wrapping_add(part));
            let (filled, mut flagged) = cells.clean(&mut values, Some(seed), control)?;
            flagged.iter_mut().for_each(|cell| cell.column = self.judged[cell.column]);
            // A row with no cell of its own says nothing.
            let inliers = filled.rows().into_iter().map(|row| row.iter().any(|&is| !is)).collect();
            let (values, filled) = (values.into(), Some(filled));
            prepared = Prepared { values, filled, inliers, flagged, ..prepared };
        }
        prepared.narrow(&self.measured);
        Ok(prepared)
    }

    /// Leaves just the kept columns. No fit to those can take back a row that breaks a relation with the
    /// others, so such a row stops being a suspect and stays out.
    fn confine(&self, sample: Sample<'_>, prepared: &mut Prepared<'_>) {
        if self.basis.kept.len() < self.measured.len() {
            let holds = |row: usize| prepared.inliers[row] || self.basis.holds(sample.row(row));
            prepared.suspects.retain(|suspect| holds(suspect.row));
        }
        prepared.narrow(&self.basis.kept);
    }
}
