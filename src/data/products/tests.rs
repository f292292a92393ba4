//! Every storage against the matrix `Z` written out cell by cell.

use ndarray::{Array2, ArrayView2, Axis, aview1, s};

use super::*;
use crate::Control;
use crate::message::encode;
use crate::testing::{gaussian, relative_error};

/// Mostly zeros, with gaps, far cells, and a first column whose zeros are far.
fn table(n: usize, p: usize) -> (Array2<f64>, Window) {
    let mut x = gaussian(n, p, 1).mapv(|x| match x {
        x if x < -2.0 => f64::NAN,
        x if x < 0.5 => 0.0,
        x => f64::from(x.powi(3) as f32),
    });
    x.column_mut(0).iter_mut().skip(1).for_each(|x| *x = (*x + 50.0).round());
    let mut centres = gaussian(1, p, 2).row(0).to_vec();
    centres[0] = 50.0;
    let factors = (0..p).map(|j| 0.5 + (j % 3) as f64).collect();
    (x, Window { centres, factors, limit: 4.0 })
}

fn assert_matches(design: &dyn Design, x: &Array2<f64>, window: &Window, width: usize) {
    let (n, p) = x.dim();
    let raw = (x - &aview1(&window.centres)) * aview1(&window.factors);
    let z = raw.mapv(|z| if z.is_nan() { 0.0 } else { z.clamp(-window.limit, window.limit) });
    let (v, u) = (gaussian(p, width, 3), gaussian(n, width, 4));
    let weights = Vec::from_iter((0..n).map(|i| ((i + 1) % 4) as f64 / 3.0));
    let w = aview1(&weights).insert_axis(Axis(1));
    let assert_near = |actual: Array2<f64>, expected: Array2<f64>| {
        assert!(relative_error(&actual, &expected) < 1e-11);
    };
    assert_eq!(design.dim(), (n, p));
    assert_near(design.project(window, v.view()).unwrap(), z.dot(&v));
    assert_near(design.back_project(window, &weights, u.view()).unwrap(), z.t().dot(&(&u * &w)));

    let moments = design.moments(window, &weights).unwrap();
    let sums = [&z * &w, z.pow2() * w, z.powi(4) * w.pow2()].map(|terms| terms.sum_axis(Axis(0)));
    let fields = |j: usize| [moments[j].first, moments[j].second, moments[j].fourth];
    assert_near(
        (0..p).map(fields).collect::<Vec<_>>().into(),
        Array2::from_shape_fn((p, 3), |(j, t)| sums[t][j]),
    );

    let rows = design.rows(window, &window.factors).unwrap();
    let lengths = (&z * &aview1(&window.factors)).pow2().sum_axis(Axis(1));
    assert_near(
        aview1(&rows.squares).insert_axis(Axis(1)).to_owned(),
        lengths.insert_axis(Axis(1)),
    );
    for i in 0..n {
        let cell = |m: usize| {
            (rows.irregular.columns[m] as usize, format!("{}", rows.irregular.values[m]))
        };
        let mut listed = Vec::from_iter(rows.irregular.of_row(i).map(cell));
        listed.sort();
        let altered = (0..p).filter(|&j| raw[(i, j)] != z[(i, j)]);
        assert_eq!(listed, Vec::from_iter(altered.map(|j| (j, format!("{}", raw[(i, j)])))));
    }

    let (tallies, trimmed) =
        (design.tally().unwrap(), design.trimmed(window, &vec![0.0; p]).unwrap());
    for j in 0..p {
        let seen = Vec::from_iter(x.column(j).iter().copied().filter(|x| !x.is_nan()));
        assert_eq!(tallies[j].count, seen.len() as f64);
        assert!((tallies[j].sum - seen.iter().sum::<f64>()).abs() < 1e-9 * n as f64);
        if 2 * seen.iter().filter(|&&x| x == 0.0).count() > seen.len() {
            assert_eq!(tallies[j].candidate, 0.0);
        }
        let held = Vec::from_iter(
            (0..n).filter(|&i| raw[(i, j)] == z[(i, j)]).map(|i| (x[(i, j)], z[(i, j)])),
        );
        let sum = |term: fn(f64, f64) -> f64| held.iter().map(|&(x, z)| term(x, z)).sum::<f64>();
        let Trimmed { count, ties, sum: total, deviations, squares } = trimmed[j];
        assert_eq!((count, ties), (held.len() as f64, sum(|x, _| f64::from(x == 0.0))));
        let errors =
            [total - sum(|x, _| x), deviations - sum(|_, z| z.abs()), squares - sum(|_, z| z * z)];
        assert!(errors.iter().all(|error| error.abs() < 1e-9 * n as f64));
    }
}

/// Either side of a tile, of a block of sums, and of a panel.
const SHAPES: [(usize, usize, usize); 5] =
    [(2, 1, 1), (31, 7, 5), (33, 1025, 4), (4097, 3, 2), (70, 40, 33)];

#[test]
fn dense_tables_of_any_layout_and_precision() {
    let control = &Control::default();
    for (n, p, width) in SHAPES {
        let (x, window) = table(n, p);
        let (singles, turned) = (x.mapv(|x| x as f32), x.t().as_standard_layout().into_owned());
        assert_matches(&Local { storage: Dense(x.view()), control }, &x, &window, width);
        assert_matches(&Local { storage: Dense(turned.t()), control }, &x, &window, width);
        assert_matches(&Local { storage: Dense(singles.view()), control }, &x, &window, width);
    }
}

#[test]
fn sparse_tables_with_entries_out_of_order() {
    for (n, p, width) in SHAPES.into_iter().chain((8..32).step_by(4).map(|width| (9, 9, width))) {
        let (x, window) = table(n, p);
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        for row in x.rows() {
            for j in (0..p).rev().filter(|&j| row[j] != 0.0) {
                columns.push(j as i32);
                values.push(row[j]);
            }
            starts.push(values.len() as i32);
        }
        let storage = Sparse { n_columns: p, starts: &starts, columns: &columns, values: &values };
        assert!(storage.is_canonical());
        assert_matches(&Local { storage, control: &Control::default() }, &x, &window, width);
    }
}

#[test]
fn repeated_and_stray_entries_are_not_canonical() {
    for (starts, columns) in
        [([0, 2], [1, 1]), ([0, 2], [0, 2]), ([0, 2], [-1, 0]), ([0, 3], [0, 1])]
    {
        let storage: Sparse<'_, f64, i32> =
            Sparse { n_columns: 2, starts: &starts, columns: &columns, values: &[1.0; 2] };
        assert!(!storage.is_canonical());
    }
}

#[test]
fn chunks_answer_as_the_whole_table() {
    let ((x, window), control) = (table(70, 9), &Control::default());
    let chunks: [ArrayView2<'_, f64>; 3] =
        [0..40, 40..41, 41..70].map(|rows| x.slice(s![rows, ..]));
    let send = |request: Vec<u8>, own: Vec<Vec<u8>>| {
        let reply = |(&chunk, own): (_, Vec<u8>)| {
            answer(&Local { storage: Dense(chunk), control }, &request, &own)
        };
        let replies = chunks.iter().zip(own).map(reply);
        Ok(encode(&replies.reduce(|sum, next| sum?.merged(next?)).unwrap()?))
    };
    assert_matches(&Chunked { sizes: &[40, 1, 29], n_columns: 9, send, control }, &x, &window, 3);
}
