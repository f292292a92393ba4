//! Making a table ready for a fit: without its redundant columns, with its missing and wrong cells
//! imputed, and with its distant rows nominated.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::cells::{CellModel, Imputer};
use super::{Cell, Distance, Flags, MIN_GROUP, Outliers, Prepared};
use crate::scatter::Settings;
use crate::table::{Basis, Held, Sample, is_tall, on_some, searched_rows};
use crate::{Control, Error, Result};

/// If wrong cells touch less than this share of the rows, those rows are set aside, which costs less than imputing.
const FEW_ROWS: f64 = 0.005;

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
    /// Of the draws for cells that are filled in.
    pub seed: u64,
    /// Rows that are searched, whatever sample of the others is.
    pub founders: Vec<usize>,
}

impl Options {
    /// For a table that is computed from the cells, and has none of its own to be wrong or missing.
    pub fn for_scores(&self) -> Self {
        Self { refuse_redundant: false, has_missing: false, judges_cells: false, ..self.clone() }
    }

    /// For a table that is searched whole, in an order of its own, where a seed could only tip the search.
    pub fn for_ordered(&self) -> Self {
        Self { settings: Settings { seed: 0, ..self.settings.clone() }, ..self.clone() }
    }

    /// What chooses the rows that are searched.
    pub fn search(&self) -> (u64, &[usize]) {
        (self.settings.seed, &self.founders)
    }
}

/// What was learnt from some rows, and applies to any.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preparation {
    /// The columns that `cells` and `imputer` look at, and those of them that `distance` does.
    pub judged: Vec<usize>,
    pub measured: Vec<usize>,
    /// It keeps those of the measured columns that are not redundant among the inliers either.
    pub basis: Basis,
    pub cells: Option<CellModel>,
    /// The columns with so many wrong cells that any searched sample holds a group of them.
    pub dirty: Vec<usize>,
    pub imputer: Option<Imputer>,
    pub distance: Option<Distance>,
    pub outliers: Option<Outliers>,
    pub seed: u64,
    /// Whether enough rows were complete to look for relations among all columns at once.
    is_settled: bool,
}

impl Preparation {
    /// And the table that it prepares.
    pub fn new<'a>(
        sample: Sample<'a>,
        options: &Options,
        control: &Control,
    ) -> Result<(Self, Prepared<'a>)> {
        let mut basis = Basis::full(sample.n_columns());
        let is_settled = basis.narrow(sample, &Vec::from_iter(0..sample.n_rows()), control)?;
        if options.refuse_redundant {
            basis.require_full()?;
        }
        let is_whole = is_tall(sample.n_rows(), basis.kept.len());
        let (own, wrong) = Self::of_cells(sample, &basis, is_whole, options, control)?;
        let mut own = Self { is_settled, ..own };
        let mut prepared = own.nominate(sample, &wrong, options, control)?;
        // The imputer trims distant rows, where the flags also find clusters and keep populations.
        if let Some(imputer) = own.imputer.as_ref().filter(|_| options.outliers.is_some()) {
            let (values, rows) = (own.without(sample, &wrong), prepared.inlying_rows());
            if let Some(revised) = imputer.revised(Sample::new(values.view()), &rows, control)? {
                own.imputer = Some(revised);
                prepared = own.nominate(sample, &wrong, options, control)?;
            }
        }
        own.narrow(sample, &mut prepared, control)?;
        Ok((own, prepared))
    }

    /// With no distance yet, and with the wrong cells of the judged columns. The table `is_whole` if each cell is to
    /// be predicted from all others of its row.
    pub(super) fn of_cells(
        sample: Sample<'_>,
        basis: &Basis,
        is_whole: bool,
        options: &Options,
        control: &Control,
    ) -> Result<(Self, Vec<Cell>)> {
        let (values, named) = (sample.columns(&basis.kept), |e: Error| e.renumbered(&basis.kept));
        let (judged, p) = (values.sample(), basis.kept.len());
        let learn = |rows: &[usize]| CellModel::new(judged.rows(rows).sample(), is_whole, control);
        let cells = (options.judges_cells && options.outliers == Some(Outliers::Auto))
            .then(|| on_some(judged, options.search(), learn).map_err(named))
            .transpose()?;
        let wrong = cells.as_ref().map_or(Ok(Vec::new()), |own| own.wrong(judged, control))?;
        let (n, mut counts) = (sample.n_rows(), vec![0; p]);
        wrong.iter().for_each(|cell| counts[cell.1] += 1);
        let is_dirty = |&j: &usize| counts[j] * searched_rows(p).min(n) >= MIN_GROUP * n;
        let mut own = Self {
            judged: basis.kept.clone(),
            measured: basis.kept.clone(),
            basis: basis.clone(),
            cells,
            dirty: (0..p).filter(is_dirty).map(|j| basis.kept[j]).collect(),
            imputer: None,
            distance: None,
            outliers: options.outliers,
            seed: options.seed,
            is_settled: true,
        };
        let n_touched = wrong.chunk_by(|a, b| a.0 == b.0).count() as f64;
        if options.has_missing || n_touched > FEW_ROWS * n as f64 {
            let wanted = Vec::from_iter((0..p).filter(|&j| options.has_missing || counts[j] > 0));
            let (mut trusted, mut rest) = (sample.matrix().into_owned(), basis.clone());
            wrong.iter().for_each(|&(i, j)| trusted[(i, own.judged[j])] = f64::NAN);
            let trusted = Sample::new(trusted.view());
            // Codes may be all that varies in a column.
            rest.drop_constants(trusted, &Vec::from_iter(0..n))?;
            if rest.kept.len() < p {
                return Self::of_cells(sample, &rest, is_whole, options, control);
            }
            let values = trusted.columns(&own.judged);
            let imputer = Imputer::new(values.sample(), &wanted, control);
            own.imputer = Some(imputer.map_err(named)?);
        }
        Ok((own, wrong))
    }

    /// The judged columns, with NaN for these of their cells.
    fn without(&self, sample: Sample<'_>, wrong: &[Cell]) -> Array2<f64> {
        let mut values = sample.columns(&self.judged).into_owned();
        wrong.iter().for_each(|&cell| values[cell] = f64::NAN);
        values
    }

    fn nominate<'a>(
        &mut self,
        sample: Sample<'a>,
        wrong: &[Cell],
        options: &Options,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let mut prepared = self.fill(sample, wrong, 0, control)?;
        while let Some(rule) = options.outliers {
            let (size, search) = (self.measured.len(), (&options.settings, options.search()));
            match Flags::new((prepared.sample(), &prepared.inliers), rule, search, control) {
                Ok(Flags { distance, near }) => {
                    if self.outliers != Some(Outliers::None) {
                        prepared.suspect(&distance, &near, control)?;
                    }
                    self.distance = Some(distance);
                    break;
                }
                // Wrong cells were all that broke a relation.
                Err(Error::DependentColumns(_)) if !wrong.is_empty() => {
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
        if rows.len() > 1 && (rows.len() < sample.n_rows() || self.imputer.is_some()) {
            let mut trusted = Held::from(sample);
            let marked =
                prepared.marked_cells().into_iter().filter(|cell| prepared.inliers[cell.0]);
            marked.for_each(|cell| trusted.to_mut()[cell] = f64::NAN);
            let trusted = trusted.sample();
            let is_settled = match self.basis.narrow(trusted, &rows, control) {
                Err(Error::EmptyColumns(columns)) => Err(Error::DegenerateInliers(columns)),
                Err(Error::NoVariation) => Err(Error::IdenticalInliers),
                other => other,
            }?;
            let imputer = self.imputer.as_ref().filter(|_| !(is_settled && self.is_settled));
            for group in imputer.into_iter().flat_map(Imputer::tight_groups) {
                let group: Vec<usize> = group.iter().map(|&j| self.judged[j]).collect();
                self.basis.narrow_among(trusted, &rows, &group, control)?;
            }
        }
        self.confine(sample, prepared);
        Ok(prepared.columns.len() < size)
    }

    /// The mean of each subpopulation, on the kept columns.
    pub fn means(&self) -> impl Iterator<Item = Array1<f64>> {
        let place = |j| self.measured.partition_point(|own| own < j);
        let kept = Vec::from_iter(self.basis.kept.iter().map(place));
        let populations = self.distance.iter().flat_map(|own| &own.populations);
        populations.filter_map(move |own| Some(own.mean.as_ref()?.select(Axis(0), &kept)))
    }

    /// Prepares more rows of the same table. Each `part` of it has its own random fillings.
    pub fn apply<'a>(
        &self,
        sample: Sample<'a>,
        part: u64,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let wrong = match &self.cells {
            Some(cells) => cells.wrong(sample.columns(&self.judged).sample(), control)?,
            None => Vec::new(),
        };
        let mut prepared = self.fill(sample, &wrong, part, control)?;
        if let (Some(distance), false) = (&self.distance, self.outliers == Some(Outliers::None)) {
            let near = distance.keeps(prepared.sample(), control)?;
            prepared.suspect(distance, &near, control)?;
        }
        self.confine(sample, &mut prepared);
        Ok(prepared)
    }

    /// Without the `wrong` cells of the judged columns.
    pub(super) fn fill<'a>(
        &self,
        sample: Sample<'a>,
        wrong: &[Cell],
        part: u64,
        control: &Control,
    ) -> Result<Prepared<'a>> {
        let mut prepared = Prepared::new(sample, &self.judged);
        if let Some(imputer) = &self.imputer {
            let mut values = prepared.values.into_owned();
            wrong.iter().for_each(|&cell| values[cell] = f64::NAN);
            let filled = values.mapv(f64::is_nan);
            imputer.fill(&mut values, Some(self.seed.wrapping_add(part)), control)?;
            // A row with no cell of its own says nothing.
            let inliers = filled.rows().into_iter().map(|row| row.iter().any(|&is| !is)).collect();
            prepared =
                Prepared { values: values.into(), filled: Some(filled), inliers, ..prepared };
        } else {
            wrong.iter().for_each(|cell| prepared.inliers[cell.0] = false);
            prepared.dropped = wrong.iter().map(|&(i, j)| (i, self.judged[j])).collect();
        }
        prepared.narrow(&self.measured);
        Ok(prepared)
    }

    /// Leaves just the kept columns. No fit to those can take back a row that breaks a relation with the
    /// others, so such a row stops being a suspect and stays out.
    fn confine(&self, sample: Sample<'_>, prepared: &mut Prepared<'_>) {
        if self.basis.kept.len() < self.measured.len() {
            let holds = |row: usize| prepared.inliers[row] || self.basis.holds(&sample.row(row));
            prepared.suspects.retain(|suspect| holds(suspect.row));
        }
        prepared.narrow(&self.basis.kept);
    }
}
