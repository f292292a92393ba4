//! Runs a computation off the GIL, while the calling thread watches for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use super::pool;
use crate::{Control, Error};

pyo3::import_exception!(sics._errors, InputError);
pyo3::import_exception!(sics._errors, DegenerateDataError);

const POLL: Duration = Duration::from_millis(50);

/// What every call needs beside its data.
#[pyclass(frozen, module = "sics._core")]
pub struct Context {
    n_threads: usize,
    /// Column names, for errors.
    names: Option<Vec<String>>,
    /// Called now and then with the numbers of pairs and of replicates done.
    on_progress: Option<Py<PyAny>>,
}

#[pymethods]
impl Context {
    #[new]
    #[pyo3(signature = (n_threads, names=None, on_progress=None))]
    fn new(n_threads: usize, names: Option<Vec<String>>, on_progress: Option<Py<PyAny>>) -> Self {
        Self { n_threads, names, on_progress }
    }
}

impl Context {
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&Control) -> crate::Result<T> + Send,
    ) -> PyResult<T> {
        let pool = pool::borrow(py, self.n_threads)?;
        let control = &Control::default();
        let outcome = py.detach(|| {
            let (sender, receiver) = mpsc::channel();
            // The scope waits for the job, which returns soon after a cancellation.
            pool.in_place_scope(|scope| {
                scope.spawn(move |_| drop(sender.send(catch_unwind(AssertUnwindSafe(|| job(control))))));
                loop {
                    match receiver.recv_timeout(POLL) {
                        Ok(Ok(result)) => return result.map_err(|error| self.raise(&error)),
                        Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => {
                            return Err(PyRuntimeError::new_err(
                                "sics hit an internal error. This is a bug: please report it with the input.",
                            ));
                        }
                        Err(RecvTimeoutError::Timeout) => {
                            Python::attach(|py| self.poll(py, control)).inspect_err(|_| control.cancel())?;
                        }
                    }
                }
            })
        });
        pool::give_back(py, pool);
        outcome
    }

    pub fn describe(&self, error: &Error) -> String {
        error.describe(self.names.as_deref())
    }

    fn poll(&self, py: Python<'_>, control: &Control) -> PyResult<()> {
        py.check_signals()?;
        if let Some(on_progress) = &self.on_progress {
            on_progress.call1(py, (control.pairs(), control.replicates()))?;
        }
        Ok(())
    }

    fn raise(&self, error: &Error) -> PyErr {
        match error {
            Error::PenaltyTooLarge { .. } => InputError::new_err(self.describe(error)),
            _ => DegenerateDataError::new_err(self.describe(error)),
        }
    }
}
