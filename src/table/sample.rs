//! Rows of data, which are read where the user has them.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::{Array2, ArrayView2, CowArray, Ix2};

use crate::linalg::whiten;

/// Rows handled at once by one thread.
pub const BLOCK_ROWS: usize = 384;

/// Row-major data, finite but where stated. A row's weight is the number of times that it counts.
#[derive(Debug, Clone, Copy)]
pub struct Sample<'a> {
    values: Values<'a>,
    /// Where each row is stored, unless they are in order.
    places: Option<&'a [usize]>,
    shape: (usize, usize),
    weights: Option<&'a [f64]>,
}

#[derive(Debug, Clone, Copy)]
enum Values<'a> {
    Double(&'a [f64]),
    Single(&'a [f32]),
}

/// A sample's rows, or a copy of some.
#[derive(Clone)]
pub enum Held<'a> {
    Borrowed(Sample<'a>),
    Owned(Array2<f64>),
}

impl Held<'_> {
    pub fn sample(&self) -> Sample<'_> {
        match self {
            Self::Borrowed(sample) => *sample,
            Self::Owned(values) => Sample::new(values.view()),
        }
    }

    pub fn into_owned(self) -> Array2<f64> {
        match self {
            Self::Borrowed(sample) => sample.matrix().into_owned(),
            Self::Owned(values) => values,
        }
    }

    /// Unless the rows are borrowed.
    pub fn copy(self) -> Option<Array2<f64>> {
        if let Self::Owned(values) = self { Some(values) } else { None }
    }

    /// Borrowed rows are copied first.
    pub fn to_mut(&mut self) -> &mut Array2<f64> {
        match self {
            Self::Owned(values) => values,
            Self::Borrowed(sample) => {
                *self = Self::Owned(sample.matrix().into_owned());
                self.to_mut()
            }
        }
    }
}

impl From<Array2<f64>> for Held<'_> {
    fn from(values: Array2<f64>) -> Self {
        Self::Owned(values)
    }
}

impl<'a> From<Sample<'a>> for Held<'a> {
    fn from(sample: Sample<'a>) -> Self {
        Self::Borrowed(Sample { weights: None, ..sample })
    }
}

impl<'a> Sample<'a> {
    pub fn new(x: ArrayView2<'a, f64>) -> Self {
        let values = Values::Double(x.to_slice().expect("row-major data"));
        Self { values, places: None, shape: x.dim(), weights: None }
    }

    pub fn of_singles(x: ArrayView2<'a, f32>) -> Self {
        let values = Values::Single(x.to_slice().expect("row-major data"));
        Self { values, places: None, shape: x.dim(), weights: None }
    }

    pub fn with_weights(self, weights: &'a [f64]) -> Self {
        assert_eq!(weights.len(), self.n_rows());
        Self { weights: Some(weights), ..self }
    }

    /// The rows at these `places`, of a sample that is in order and has no weights.
    pub fn at(self, places: &'a [usize]) -> Self {
        assert!(self.places.is_none() && self.weights.is_none());
        Self { places: Some(places), shape: (places.len(), self.shape.1), ..self }
    }

    pub fn n_rows(&self) -> usize {
        self.shape.0
    }

    pub fn n_columns(&self) -> usize {
        self.shape.1
    }

    pub fn dim(&self) -> (usize, usize) {
        self.shape
    }

    /// Of a row among the values.
    #[inline]
    fn start(&self, index: usize) -> usize {
        self.places.map_or(index, |places| places[index]) * self.shape.1
    }

    #[inline]
    pub fn cell(&self, index: usize, column: usize) -> f64 {
        match self.values {
            Values::Double(values) => values[self.start(index) + column],
            Values::Single(values) => values[self.start(index) + column].into(),
        }
    }

    /// It may be allocated, so loops over many rows [`read`](Self::read) them.
    #[inline]
    pub fn row(&self, index: usize) -> Cow<'a, [f64]> {
        let cells = self.start(index)..self.start(index) + self.shape.1;
        match self.values {
            Values::Double(values) => Cow::Borrowed(&values[cells]),
            Values::Single(values) => values[cells].iter().map(|&x| f64::from(x)).collect(),
        }
    }

    /// These `columns` of a row, by way of the `buffer` if they are not in double precision.
    #[inline]
    pub fn read<'b>(
        &self,
        index: usize,
        columns: Range<usize>,
        buffer: &'b mut Vec<f64>,
    ) -> &'b [f64]
    where
        'a: 'b,
    {
        let cells = self.start(index) + columns.start..self.start(index) + columns.end;
        match self.values {
            Values::Double(values) => &values[cells],
            Values::Single(values) => {
                buffer.clear();
                buffer.extend(values[cells].iter().map(|&x| f64::from(x)));
                buffer
            }
        }
    }

    /// Calls `work` with each of these rows.
    #[inline]
    pub fn for_each(&self, rows: impl Iterator<Item = usize>, mut work: impl FnMut(usize, &[f64])) {
        let mut buffer = Vec::new();
        rows.for_each(|i| work(i, self.read(i, 0..self.shape.1, &mut buffer)));
    }

    /// Rows to handle at once. A whole block of very long rows would take much memory.
    pub fn block_rows(&self) -> usize {
        BLOCK_ROWS.min((1 << 20) / self.n_columns()).max(16)
    }

    pub fn has_weights(&self) -> bool {
        self.weights.is_some()
    }

    pub fn weight(&self, index: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[index])
    }

    /// Of these rows, unless all rows have the weight one.
    pub fn weights_of(&self, rows: &[usize]) -> Option<Vec<f64>> {
        self.weights.map(|weights| rows.iter().map(|&i| weights[i]).collect())
    }

    /// The number of rows, repeats included.
    pub fn size(&self) -> f64 {
        self.weights.map_or(self.n_rows() as f64, |weights| weights.iter().sum())
    }

    /// Touches scattered rows in one tight loop, so that their cache misses overlap.
    pub fn prefetch(&self, rows: &[usize]) {
        let columns = (0..self.shape.1).step_by(8).take(4).chain([self.shape.1 - 1]);
        let lines = rows.iter().flat_map(|&i| columns.clone().map(move |j| self.cell(i, j)));
        std::hint::black_box(lines.fold(0, |bits, value| bits | value.to_bits()));
    }

    /// A matrix of this `width`, to which `add` appends a row for each of the given ones.
    #[inline]
    fn mapped(
        &self,
        (rows, width): (impl ExactSizeIterator<Item = usize>, usize),
        add: impl Fn(&mut Vec<f64>, &[f64]),
    ) -> Array2<f64> {
        let shape = (rows.len(), width);
        let mut values = Vec::with_capacity(shape.0 * shape.1);
        self.for_each(rows, |_, row| add(&mut values, row));
        Array2::from_shape_vec(shape, values).expect("whole rows")
    }

    /// The given rows minus `centre`.
    pub fn centred(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        centre: &[f64],
    ) -> Array2<f64> {
        self.mapped((rows, self.shape.1), |values, row| {
            values.extend(row.iter().zip(centre).map(|(x, c)| x - c))
        })
    }

    /// The given rows minus `centre`, over `scales`.
    pub fn standardised(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        centre: &[f64],
        scales: &[f64],
    ) -> Array2<f64> {
        self.mapped((rows, self.shape.1), |values, row| {
            values.extend(row.iter().zip(centre).zip(scales).map(|((x, c), s)| (x - c) / s))
        })
    }

    /// The given rows minus `centre`, times a lower triangular `whitener`.
    pub fn whitened(
        &self,
        rows: Range<usize>,
        centre: &[f64],
        whitener: &Array2<f64>,
    ) -> Array2<f64> {
        whiten(self.centred(rows, centre).view(), whitener)
    }

    /// A copy of the given rows.
    pub fn gather(&self, rows: &[usize]) -> Array2<f64> {
        self.mapped((rows.iter().copied(), self.shape.1), Vec::extend_from_slice)
    }

    /// These rows, which are copied unless they are stored so.
    pub fn block(&self, rows: Range<usize>) -> CowArray<'a, f64, Ix2> {
        let p = self.shape.1;
        match (self.values, self.places) {
            (Values::Double(values), None) => {
                let cells = &values[rows.start * p..rows.end * p];
                ArrayView2::from_shape((rows.len(), p), cells).expect("whole rows").into()
            }
            _ => self.mapped((rows, p), Vec::extend_from_slice).into(),
        }
    }

    pub fn matrix(&self) -> CowArray<'a, f64, Ix2> {
        self.block(0..self.n_rows())
    }

    /// These increasing rows and these columns, which are copied unless they are all.
    pub fn select(&self, rows: &[usize], columns: &[usize]) -> Held<'a> {
        match (rows.len() == self.n_rows(), columns.iter().copied().eq(0..self.n_columns())) {
            (true, true) => (*self).into(),
            (false, true) => self.gather(rows).into(),
            _ => {
                let add = |values: &mut Vec<f64>, row: &[f64]| {
                    values.extend(columns.iter().map(|&j| row[j]))
                };
                self.mapped((rows.iter().copied(), columns.len()), add).into()
            }
        }
    }

    pub fn rows(&self, rows: &[usize]) -> Held<'a> {
        self.select(rows, &Vec::from_iter(0..self.n_columns()))
    }

    pub fn columns(&self, columns: &[usize]) -> Held<'a> {
        self.select(&Vec::from_iter(0..self.n_rows()), columns)
    }
}
