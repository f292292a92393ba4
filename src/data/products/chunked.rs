//! A table whose chunks of rows are held elsewhere. Each pass is a request that every chunk answers as a table of
//! its own, and the replies are merged in the order of the chunks.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};

use super::summaries::Merge;
use super::{Design, Moments, RowSummary, Tally, Trimmed, Window};
use crate::message::{decode, encode};
use crate::{Control, Error, Result};

/// What all chunks are sent.
#[derive(Serialize, Deserialize)]
enum Request {
    Project(Window, Array2<f64>),
    BackProject(Window),
    Moments(Window),
    Rows(Window, Vec<f64>),
    Tally,
    Trimmed(Window, Vec<f64>),
}

/// What one chunk is sent for its own rows. What a request does not need is empty.
#[derive(Default, Serialize, Deserialize)]
struct RowValues {
    weights: Vec<f64>,
    scores: Array2<f64>,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Projected(Array2<f64>),
    BackProjected(Array2<f64>),
    Moments(Vec<Moments>),
    Rows(RowSummary),
    Tally(Vec<Tally>),
    Trimmed(Vec<Trimmed>),
}

impl Reply {
    /// `later` is of the rows that follow.
    pub fn merged(self, later: Self) -> Result<Self> {
        Ok(match (self, later) {
            (Self::Projected(mut a), Self::Projected(b)) => {
                a.append(Axis(0), b.view()).or(Err(Error::Garbled))?;
                Self::Projected(a)
            }
            (Self::BackProjected(a), Self::BackProjected(b)) => Self::BackProjected(a + b),
            (Self::Moments(a), Self::Moments(b)) => Self::Moments(a.merged(b)),
            (Self::Rows(a), Self::Rows(b)) => Self::Rows(a.merged(b)),
            (Self::Tally(a), Self::Tally(b)) => Self::Tally(a.merged(b)),
            (Self::Trimmed(a), Self::Trimmed(b)) => Self::Trimmed(a.merged(b)),
            _ => return Err(Error::Garbled),
        })
    }
}

/// A chunk's reply to a request, and to the values for its own rows.
pub fn answer(chunk: &dyn Design, request: &[u8], own: &[u8]) -> Result<Reply> {
    let RowValues { weights, scores } = decode(own)?;
    Ok(match decode(request)? {
        Request::Project(window, v) => Reply::Projected(chunk.project(&window, v.view())?),
        Request::BackProject(window) => {
            Reply::BackProjected(chunk.back_project(&window, &weights, scores.view())?)
        }
        Request::Moments(window) => Reply::Moments(chunk.moments(&window, &weights)?),
        Request::Rows(window, gains) => Reply::Rows(chunk.rows(&window, &gains)?),
        Request::Tally => Reply::Tally(chunk.tally()?),
        Request::Trimmed(window, modes) => Reply::Trimmed(chunk.trimmed(&window, &modes)?),
    })
}

pub struct Chunked<'a, F> {
    /// The rows of each chunk.
    pub sizes: &'a [usize],
    pub n_columns: usize,
    /// Has each chunk [`answer`] the request with its own values, and returns the merged replies.
    pub send: F,
    pub control: &'a Control,
}

/// The contents of the kind of reply that the request gives.
macro_rules! ask {
    ($table:ident, $request:expr, $own:expr, $kind:ident) => {
        match $table.ask(&$request, $own)? {
            Reply::$kind(contents) => Ok(contents),
            _ => Err(Error::Garbled),
        }
    };
}

impl<F: Fn(Vec<u8>, Vec<Vec<u8>>) -> Result<Vec<u8>>> Chunked<'_, F> {
    fn ask(&self, request: &Request, own: impl Fn(Range<usize>) -> RowValues) -> Result<Reply> {
        self.control.add_pass();
        let mut end = 0;
        let each = self.sizes.iter().map(|size| {
            end += size;
            encode(&own(end - size..end))
        });
        decode(&(self.send)(encode(request), each.collect())?)
    }
}

fn nothing(_: Range<usize>) -> RowValues {
    RowValues::default()
}

impl<F: Fn(Vec<u8>, Vec<Vec<u8>>) -> Result<Vec<u8>> + Sync> Design for Chunked<'_, F> {
    fn dim(&self) -> (usize, usize) {
        (self.sizes.iter().sum(), self.n_columns)
    }

    fn project(&self, window: &Window, v: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        ask!(self, Request::Project(window.clone(), v.to_owned()), nothing, Projected)
    }

    fn back_project(
        &self,
        window: &Window,
        weights: &[f64],
        u: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        let own = |rows: Range<usize>| RowValues {
            weights: weights[rows.clone()].to_vec(),
            scores: u.slice(s![rows, ..]).to_owned(),
        };
        ask!(self, Request::BackProject(window.clone()), own, BackProjected)
    }

    fn moments(&self, window: &Window, weights: &[f64]) -> Result<Vec<Moments>> {
        let own = |rows| RowValues { weights: Vec::from(&weights[rows]), ..RowValues::default() };
        ask!(self, Request::Moments(window.clone()), own, Moments)
    }

    fn rows(&self, window: &Window, gains: &[f64]) -> Result<RowSummary> {
        ask!(self, Request::Rows(window.clone(), gains.to_vec()), nothing, Rows)
    }

    fn tally(&self) -> Result<Vec<Tally>> {
        ask!(self, Request::Tally, nothing, Tally)
    }

    fn trimmed(&self, window: &Window, modes: &[f64]) -> Result<Vec<Trimmed>> {
        ask!(self, Request::Trimmed(window.clone(), modes.to_vec()), nothing, Trimmed)
    }
}
