//! Values that stand for "unknown", such as 0 or 999: the atoms of the law of wrong cells.

use rayon::prelude::*;

use crate::linalg::row;
use crate::outliers::MIN_GROUP;
use crate::table::Sample;

/// A value that more rows hold than this share is a state of the column, such as "off".
const MAX_SHARE: f64 = 0.1;
/// Columns that one task scans.
const STRIP: usize = 32;

/// What a column's least or greatest value is.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Plain,
    State,
    /// With whether the gap beside it is wider than all other values span.
    Code(f64, bool),
}

/// For each column, its least and its greatest value where that is a code, and otherwise NaN.
///
/// A code recurs exactly, in rows that otherwise differ. The gap that parts it from the column's other values is wider
/// than the next ten of those span, and than half a deviation. No continuous source gives that. Counts do, at zero, so
/// where most columns end in a state the gap must be wider than all the other values span.
pub fn codes(sample: Sample<'_>, deviations: &[f64]) -> Vec<[f64; 2]> {
    let p = sample.n_columns();
    let of_strip = |first: usize| {
        let tops = tops(sample, first, STRIP.min(p - first));
        let mut ends = vec![[End::Plain; 2]; tops.len()];
        if tops.as_flattened().iter().any(|&(_, count)| count >= 3) {
            let strip = sample.columns(&Vec::from_iter(first..first + tops.len()));
            let columns = strip.sample().matrix().t().as_standard_layout().into_owned();
            for a in (0..tops.len()).filter(|&a| has_many_values(row(&columns, a))) {
                let column = (row(&columns, a), deviations[first + a]);
                ends[a] =
                    [end(sample, column, -1.0, tops[a][0]), end(sample, column, 1.0, tops[a][1])];
            }
        }
        ends.into_iter().zip(tops)
    };
    let (mut ends, tops): (Vec<_>, Vec<_>) =
        (0..p).into_par_iter().step_by(STRIP).flat_map_iter(of_strip).unzip();
    share_codes(&mut ends, &tops, sample);
    let are_counts = 2 * ends.iter().filter(|both| both.contains(&End::State)).count() > p;
    let code = |end: End| match end {
        End::Code(value, is_remote) if is_remote || !are_counts => value,
        _ => f64::NAN,
    };
    ends.into_iter().map(|both| both.map(code)).collect()
}

/// A remote code that several columns have is one wherever it is remote, as in a column of few other values.
/// A dummy's own values are never taken for one.
fn share_codes(ends: &mut [[End; 2]], tops: &[[(f64, u64); 2]], sample: Sample<'_>) {
    for (side, sign) in [-1.0, 1.0].into_iter().enumerate() {
        let is_remote =
            |&j: &usize| matches!(ends[j][side], End::Code(value, true) if value.abs() > 1.0);
        let mut known = Vec::from_iter((0..ends.len()).filter(is_remote).map(|j| tops[j][side].0));
        known.sort_unstable_by(f64::total_cmp);
        for run in known.chunk_by(|a, b| a == b).filter(|run| run.len() > 1) {
            for (j, (end, top)) in ends.iter_mut().zip(tops).enumerate() {
                let ((top, count), last) = (top[side], -top[1 - side].0);
                let is_apart = |x: &f64| !(0.5 * (top + last)..top).contains(&(sign * x));
                if end[side] == End::Plain
                    && top == run[0]
                    && count as f64 <= MAX_SHARE * sample.n_rows() as f64
                    && (0..sample.n_rows()).all(|i| is_apart(&sample.cell(i, j)))
                {
                    end[side] = End::Code(sign * top, true);
                }
            }
        }
    }
}

/// For so many columns, the greatest of their negated and of their own values, each with how often it occurs.
fn tops(sample: Sample<'_>, first: usize, width: usize) -> Vec<[(f64, u64); 2]> {
    let mut sides = [(); 2].map(|()| (vec![f64::NEG_INFINITY; width], vec![0u64; width]));
    let mut buffer = Vec::new();
    for i in 0..sample.n_rows() {
        let cells = sample.read(i, first..first + width, &mut buffer);
        for ((tops, counts), sign) in sides.iter_mut().zip([-1.0, 1.0]) {
            for ((top, count), x) in tops.iter_mut().zip(counts).zip(cells) {
                let x = sign * x;
                *count = if x > *top { 1 } else { *count + u64::from(x == *top) };
                *top = if x > *top { x } else { *top };
            }
        }
    }
    (0..width).map(|j| sides.each_ref().map(|(tops, counts)| (tops[j], counts[j]))).collect()
}

fn has_many_values(column: &[f64]) -> bool {
    let (mut seen, mut count) = ([f64::NAN; MIN_GROUP + 2], 0);
    column.iter().any(|&x| {
        if !seen.iter().fold(x.is_nan(), |is_seen, &own| is_seen | (own == x)) {
            (seen[count], count) = (x, count + 1);
        }
        count == seen.len()
    })
}

/// Of a `column` of the `sample` that has many values, times a `sign`.
fn end(
    sample: Sample<'_>,
    (column, deviation): (&[f64], f64),
    sign: f64,
    (top, count): (f64, u64),
) -> End {
    if count < 3 {
        return End::Plain;
    } else if count as f64 > MAX_SHARE * column.len() as f64 {
        return End::State;
    }
    let mut others = Vec::from_iter(column.iter().map(|x| sign * x).filter(|&x| x < top));
    others.sort_unstable_by(|a, b| b.total_cmp(a));
    others.dedup();
    let (next, tenth, last) = (others[0], others[MIN_GROUP], others[others.len() - 1]);
    let mut holders = (0..column.len()).filter(|&i| sign * column[i] == top).map(|i| sample.row(i));
    let (first, gap) = (holders.next(), top - next);
    match gap > (next - tenth).max(0.5 * deviation) && holders.any(|other| Some(other) != first) {
        true => End::Code(sign * top, gap > next - last),
        false => End::Plain,
    }
}
