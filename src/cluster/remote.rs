//! The client's side: rows whose every pass is a job.

use ndarray::Array2;

use super::job::{Job, Sums};
use crate::message::{decode, encode};
use crate::scatter::{Pairing, RemoteData, Weighing};
use crate::table::Moments;
use crate::{Error, Result};

/// An encoded outlier model, any whitening, and a job. Chunks are kept as the first two leave them, for as
/// long as those stay the same. After a whitening, the job is a step, or is empty to ask for moments.
pub type Order = (Vec<u8>, Option<Vec<u8>>, Vec<u8>);
/// Has every chunk carry out an order, and returns their merged sums.
pub type Courier<'a> = Box<dyn Fn(Order) -> Result<Vec<u8>> + Send + Sync + 'a>;

pub struct Remote<'a> {
    /// The encoded `OutlierModel` that each chunk goes through before a job runs on it.
    pub outlier_model: Vec<u8>,
    pub n_rows: usize,
    pub send: Courier<'a>,
}

/// The contents of one kind of [`Sums`], which is the kind that the job gives.
macro_rules! ask {
    ($remote:expr, $restriction:expr, $job:expr, $kind:pat => $contents:expr) => {
        match decode(&($remote.send)((
            $remote.outlier_model.clone(),
            $restriction,
            encode(&$job),
        ))?)? {
            $kind => Ok($contents),
            _ => Err(Error::Garbled),
        }
    };
}
pub(super) use ask;

impl RemoteData for Remote<'_> {
    fn n_rows(&self) -> usize {
        self.n_rows
    }

    fn row_moments(&self, weighing: &Weighing) -> Result<Moments> {
        ask!(self, None, Job::Weigh(weighing.clone()), Sums::Moments(moments) => moments)
    }

    fn pair_sums(&self, pairing: &Pairing) -> Result<(Vec<Array2<f64>>, f64)> {
        ask!(self, None, Job::Pair(pairing.clone()), Sums::Pairs(sums, n_rows) => (sums, n_rows))
    }
}
