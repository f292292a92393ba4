//! Values that stand for "unknown", such as 0 or 999.

use crate::outliers::MIN_GROUP;
use crate::table::Sample;

/// A value that more rows hold than this share is a state of the column, such as "off".
const MAX_SHARE: f64 = 0.1;

/// For each column, its least and its greatest value where that is a code, and otherwise NaN.
///
/// A code recurs exactly, in rows that otherwise differ, and a wider gap parts it from the column's
/// other values than the next ten of those span. No continuous source gives that.
pub fn codes(sample: Sample<'_>) -> Vec<[f64; 2]> {
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let mut extremes = vec![[(f64::NEG_INFINITY, 0usize); 2]; p];
    for i in 0..n {
        for (extremes, &x) in extremes.iter_mut().zip(sample.row(i)) {
            for ((top, count), x) in extremes.iter_mut().zip([-x, x]) {
                if x >= *top {
                    (*top, *count) = (x, if x == *top { *count + 1 } else { 1 });
                }
            }
        }
    }
    let code = |j: usize, sign: f64, (top, count): (f64, usize)| {
        if count < 3 || count as f64 > MAX_SHARE * n as f64 {
            return None;
        }
        let value = |i: usize| sign * sample.row(i)[j];
        let mut others: Vec<f64> = (0..n).map(value).filter(|&v| v < top).collect();
        others.sort_by(|a, b| b.total_cmp(a));
        others.dedup();
        let (next, tenth) = (others.first()?, others.get(MIN_GROUP)?);
        let has_gap = top - next > next - tenth;
        let mut holders = (0..n).filter(|&i| value(i) == top).map(|i| sample.row(i));
        let first = holders.next()?;
        (has_gap && holders.any(|other| other != first)).then_some(sign * top)
    };
    let of_column = |(j, [low, high]): (usize, [(f64, usize); 2])| {
        [code(j, -1.0, low), code(j, 1.0, high)].map(|code| code.unwrap_or(f64::NAN))
    };
    extremes.into_iter().enumerate().map(of_column).collect()
}
