//! The fit with many more rows than columns: a search on some rows, and a joint fit to all.

use super::dense::search;
use super::find::Finds;
use super::joint::{Joint, Rows};
use super::label::shortlist;
use super::result::{Fitted, scores};
use super::source::Source;
use super::whole::refit_on_whole_rows;
use super::{Columns, Component, Labelled, Local, ROUGH, Refined, Request};
use crate::ica::{Passes, Whitened, starts};
use crate::outliers::{Outliers, Preparation, Prepared, readmit_tails, searched_directions};
use crate::random::at_most;
use crate::select::threshold;
use crate::serial::Serial;
use crate::table::{Frame, Sample, positions, searched_rows};
use crate::{Control, Result};

/// What the search found, and the whitened rows that it looked at.
pub struct Start {
    search: Finds,
    /// Whether the supports are those that the request gives on these rows.
    is_selected: bool,
    rows: Vec<usize>,
    frame: Frame,
    data: Whitened,
}

impl Start {
    /// Also returns the rows in their kept columns, with any tails taken back.
    pub fn new<'a>(
        preparation: &Preparation,
        prepared: Prepared<'a>,
        request: &Request,
        serial: Option<&Serial>,
        control: &Control,
    ) -> Result<(Self, Prepared<'a>)> {
        let rule = preparation.rule.as_ref();
        let by_distance = rule.filter(|rule| rule.outliers == Outliers::Distance);
        let distances =
            by_distance.map(|rule| rule.distance.of(Sample::new(prepared.values.view()), control));
        let mut prepared = prepared.narrowed(preparation);
        let (sample, all) =
            (Sample::new(prepared.values.view()), positions(&prepared.inliers, true));
        let (k, p) = (request.counts.len(), sample.n_columns());

        // A rare value may be missing from a subsample, which then will not do.
        let framed =
            |rows: Vec<usize>| Frame::of_rows(sample, &rows, control).map(|frame| (frame, rows));
        let (frame, rows) =
            framed(at_most(&all, searched_rows(p), preparation.seed)).or_else(|_| framed(all))?;
        let data = Whitened::new(sample, &rows, &frame, control)?;
        let start = match rule
            .and_then(|rule| rule.model.as_ref()?.loadings(&preparation.kept_positions()))
        {
            Some(loadings) => frame.directions(loadings.view()),
            None => starts(&data, &frame, searched_directions(k, p), control)?,
        };
        let mut search = search(
            Rows { frame: &frame, data: &data, fixed: None, control },
            &data,
            start,
            request,
            serial,
        )?;
        let before = Component::matrix(&search.found[..k.min(search.found.len())], p);
        if !search.suffice(k, p) {
            search = search.completed(&Columns::new(&prepared, &rows, control)?, k, control)?;
        }
        shortlist(&mut search.found, k, p, serial);

        if let Some((rule, distances)) = by_distance.zip(distances.transpose()?) {
            for component in &search.found {
                let y = scores(sample, component, &frame.mean);
                readmit_tails(&mut prepared.inliers, &rule.distance, &distances, &y);
            }
        }
        let is_selected = Component::matrix(&search.found, p) == before
            && request.counts.iter().all(|&count| count == request.counts[0]);
        Ok((Self { search, is_selected, rows, frame, data }, prepared))
    }

    /// The fit to all rows: those of `elsewhere`, or else the local ones.
    pub fn finish(
        self,
        elsewhere: Option<&dyn Source>,
        local: &Local<'_>,
        has_filled: bool,
        request: &Request,
        serial: Option<&Serial>,
        control: &Control,
    ) -> Result<Refined> {
        let source: &dyn Source = if let Some(rows) = elsewhere { rows } else { local };
        let Finds { found, others } = self.search;
        let is_searched = elsewhere.is_none() && local.rows == self.rows;
        let (frame, data): (Frame, Box<dyn Passes>) = if is_searched {
            (self.frame, Box::new(self.data))
        } else {
            let frame = Frame::new(&source.moments(None, &self.frame.mean)?, &self.frame.mean)?;
            let data = source.whiten(None, &frame)?;
            (frame, data)
        };
        let (mut fitted, price) =
            (Fitted::default(), threshold(frame.n_rows as usize, frame.mean.len()));
        if !found.is_empty() {
            let mut joint =
                Joint::new(Rows { frame: &frame, data: &*data, fixed: None, control }, &found)?;
            if !(is_searched && self.is_selected) {
                joint.ascend(ROUGH)?;
                joint = joint.select(&request.counts, price)?;
            }
            fitted.convergence = joint.ascend(request.limits)?;
            fitted.found = Labelled::all(&joint.components(), frame.mean.len(), serial);
            let inflations = Vec::from_iter(fitted.found.iter().map(|labelled| labelled.inflation));
            for (labelled, errors) in fitted.found.iter_mut().zip(joint.errors(&inflations, price)?)
            {
                labelled.errors = errors;
            }
        }
        if has_filled {
            refit_on_whole_rows(source, &mut fitted, &frame.mean, request.limits, control)?;
        }
        fitted.complete(&Columns::of_frame(&frame), &others, request, control)?;
        Refined::new(source, local, fitted, frame.mean.clone(), Some(&frame))
    }
}
