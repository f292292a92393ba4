//! The rows that the detector learns from.

use ndarray::{Array1, Array2, Axis, aview1};

use super::MAX_DEFECTIVE;
use super::codes::codes;
use super::levels::Tally;
use super::points::Grouped;
use super::repeats::{Repeats, State};
use crate::table::{Basis, Held, Sample, Spreads};
use crate::{Control, Result};

pub struct Training<'a> {
    /// Their increasing positions in the table.
    pub rows: Vec<usize>,
    /// For each, how many rows hold what it has told the fit.
    pub copies: Vec<f64>,
    /// Of every column.
    pub tallies: Vec<Tally>,
    /// Of every column that varies.
    pub spreads: Spreads,
    /// Each with its position among these rows.
    pub states: Vec<State>,
    given: Held<'a>,
    /// With a draw in each missing cell of the kept columns, if there are any.
    filled: Option<Array2<f64>>,
}

impl<'a> Training<'a> {
    /// `filled` has the kept columns of `table`, with no missing cell.
    pub fn new(
        table: Sample<'a>,
        filled: Sample<'_>,
        basis: &Basis,
        control: &Control,
    ) -> Result<Self> {
        let (n, mut tallies) = (table.n_rows(), Tally::all(table));
        let Repeats { mut rows, mut copies, mut states } = Repeats::new(table, &tallies);
        if rows.len() < n {
            let thinned = Tally::all(table.rows(&rows).sample());
            // Where every column has levels, rows repeat as a matter of course.
            let has_numbers = basis.kept.iter().any(|&j| !thinned[j].has_levels());
            match has_numbers && rows.len() > basis.kept.len() + 2 {
                true => tallies = thinned,
                false => (rows, copies, states) = ((0..n).collect(), vec![1; n], Vec::new()),
            }
        }
        let mut given = table.rows(&rows);
        for state in &mut states {
            state.first = rows.partition_point(|&i| i < state.first);
            given.to_mut().row_mut(state.first).assign(&aview1(&state.row));
        }
        for j in codes(given.sample(), &tallies, &basis.kept) {
            tallies[j].is_code = true;
        }
        // Each draw passes on what the whole pairs of cells have told. Copies by chance, as rounding
        // makes, are many only where they do not matter.
        let cells = given.sample().matrix();
        let seen = cells.iter().filter(|x| !x.is_nan()).count() as f64 / cells.len() as f64;
        let copies =
            copies.into_iter().map(|count| (count as f64 / (seen * seen)).min(10.0)).collect();
        let filled = (seen < 1.0).then(|| {
            let mut values = cells.to_owned();
            for (mut row, &i) in values.rows_mut().into_iter().zip(&rows) {
                for (&j, &draw) in basis.kept.iter().zip(&*filled.row(i)) {
                    row[j] = if row[j].is_nan() { draw } else { row[j] };
                }
            }
            values
        });
        let spreads = spreads(given.sample(), basis, control)?;
        Ok(Self { rows, copies, tallies, spreads, states, given, filled })
    }

    pub fn given(&self) -> Sample<'_> {
        self.given.sample()
    }

    pub fn has_missing(&self) -> bool {
        self.filled.is_some()
    }

    pub fn filled(&self) -> Sample<'_> {
        self.filled.as_ref().map_or(self.given(), |filled| Sample::new(filled.view()))
    }

    /// The rows with no value off the levels of a column that has several, unless those with one are
    /// too many to be defects. They are not to make a group of their own.
    pub fn without_strays(&self) -> Vec<usize> {
        let (table, observed) =
            (self.given(), Vec::from_iter(self.tallies.iter().filter_map(Tally::amid_strays)));
        let all = 0..table.n_rows();
        let is_regular = |&i: &usize| {
            observed.iter().all(|observed| observed.departure(&table.row(i)).is_none())
        };
        let rows = Vec::from_iter(all.clone().filter(is_regular));
        if rows.len() as f64 >= (1.0 - MAX_DEFECTIVE) * all.len() as f64 {
            rows
        } else {
            all.collect()
        }
    }

    /// These columns, filled in, less their medians and over their spreads; and those two.
    pub fn standardised(&self, columns: &[usize]) -> (Array2<f64>, Array1<f64>, Array1<f64>) {
        let [centre, spread] = [&self.spreads.centre, &self.spreads.spread]
            .map(|values| aview1(values).select(Axis(0), columns));
        ((self.filled().columns(columns).into_owned() - &centre) / &spread, centre, spread)
    }

    /// A column of `values` that has no floor is an indicator.
    pub fn points<'b>(&'b self, values: &'b Array2<f64>, floors: &'b [f64]) -> Grouped<'b> {
        Grouped { sample: Sample::new(values.view()), floors, copies: &self.copies }
    }
}

/// With zeros for the constant columns.
fn spreads(table: Sample<'_>, basis: &Basis, control: &Control) -> Result<Spreads> {
    let (p, constant) = (table.n_columns(), basis.constant_columns());
    let varying = Vec::from_iter((0..p).filter(|j| constant.binary_search(j).is_err()));
    let found = Spreads::new(table.columns(&varying).sample(), control)
        .map_err(|error| error.renumbered(&varying))?;
    let mut all = Spreads { centre: vec![0.0; p], spread: vec![0.0; p], ..Spreads::default() };
    for (k, &j) in varying.iter().enumerate() {
        (all.centre[j], all.spread[j]) = (found.centre[k], found.spread[k]);
    }
    Ok(all)
}
