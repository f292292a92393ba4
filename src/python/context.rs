//! Runs a computation off the GIL, while the calling thread watches for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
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
    /// Called now and then with the work done.
    on_progress: Option<Py<PyAny>>,
    /// Where the threads may run, if not just where the calling thread may.
    cores: Option<Vec<usize>>,
}

#[pymethods]
impl Context {
    #[new]
    #[pyo3(signature = (n_threads, names=None, on_progress=None, cores=None))]
    fn new(
        n_threads: usize,
        names: Option<Vec<String>>,
        on_progress: Option<Py<PyAny>>,
        cores: Option<Vec<usize>>,
    ) -> Self {
        Self { n_threads, names, on_progress, cores }
    }
}

/// `sics._records.Counts`
#[derive(IntoPyObject)]
struct Counts {
    pairs: u64,
    replicates: u64,
    passes: u64,
}

type Errand<'a> = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send + 'a>;

/// Lets a job run Python code on the calling thread, where its signals and settings apply.
pub struct Caller<'a>(Sender<Errand<'a>>);

impl<'a> Caller<'a> {
    /// An exception in `errand` cancels the job, and is raised in its place.
    pub fn ask<T: Send + 'a>(
        &self,
        errand: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'a,
    ) -> crate::Result<T> {
        let (reply, answer) = mpsc::channel();
        let errand: Errand<'a> =
            Box::new(move |py| errand(py).map(|value| drop(reply.send(value))));
        self.0.send(errand).or(Err(Error::Cancelled))?;
        answer.recv().or(Err(Error::Cancelled))
    }
}

impl Context {
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&Control) -> crate::Result<T> + Send,
    ) -> PyResult<T> {
        self.run_with_caller(py, |control, _| job(control))
    }

    pub fn run_with_caller<'a, T: Send>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&Control, &Caller<'a>) -> crate::Result<T> + Send,
    ) -> PyResult<T> {
        let pool = pool::borrow(py, self.n_threads, self.cores.as_deref())?;
        let control = &Control::default();
        let mut outcome = None;
        let watched = py.detach(|| {
            // The scope waits for the job, which returns soon after a cancellation.
            pool.in_place_scope(|scope| {
                let (sender, errands) = mpsc::channel::<Errand<'a>>();
                scope.spawn(|_| {
                    let caller = Caller(sender);
                    outcome = catch_unwind(AssertUnwindSafe(|| job(control, &caller))).ok();
                });
                loop {
                    let step = match errands.recv_timeout(POLL) {
                        Ok(errand) => Python::attach(errand),
                        Err(RecvTimeoutError::Timeout) => {
                            Python::attach(|py| self.poll(py, control))
                        }
                        Err(RecvTimeoutError::Disconnected) => return PyResult::Ok(()),
                    };
                    step.inspect_err(|_| control.cancel())?;
                }
            })
        });
        pool::give_back(py, pool);
        watched?;
        self.poll(py, control)?;
        let bug = "sics hit an internal error. This is a bug: please report it with the input.";
        outcome.ok_or_else(|| PyRuntimeError::new_err(bug))?.map_err(|error| self.raise(&error))
    }

    pub fn describe(&self, error: &Error) -> String {
        error.describe(self.names.as_deref())
    }

    fn poll(&self, py: Python<'_>, control: &Control) -> PyResult<()> {
        py.check_signals()?;
        if let Some(on_progress) = &self.on_progress {
            let (pairs, replicates) = (control.pairs(), control.replicates());
            on_progress.call1(py, (Counts { pairs, replicates, passes: control.passes() },))?;
        }
        Ok(())
    }

    pub fn raise(&self, error: &Error) -> PyErr {
        match error {
            Error::PenaltyTooLarge { .. } => InputError::new_err(self.describe(error)),
            _ => DegenerateDataError::new_err(self.describe(error)),
        }
    }
}
