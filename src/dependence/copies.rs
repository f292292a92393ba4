//! Which equal rows are copies of one row, and which are independent rows that happen to agree.

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::table::Sample;

/// For each row, the first of which it is a copy. Nothing, if no row is a copy. Rows of different `groups` never are.
///
/// Two kinds of equal rows are taken to be independent:
/// - more than `√n` of them, which are a state of what is measured, such as an idle machine;
/// - those that other rows match in half of the columns, as in a table of few values.
pub fn originals(sample: Sample<'_>, groups: &[usize]) -> Vec<usize> {
    let (n, p) = (sample.n_rows(), sample.n_columns());
    let key = |i: usize, cells: &[f64]| {
        let group = groups.get(i).map_or(0, |&group| group as u64);
        xxh3_64_with_seed(bytemuck::cast_slice(cells), group)
    };
    let rows = (0..n).into_par_iter().with_min_len(8 * sample.block_rows());
    let hashes: Vec<u64> = rows.map(|i| key(i, sample.row(i))).collect();
    let mut sorted = hashes.clone();
    sorted.par_sort_unstable();
    if p < 2 || sorted.windows(2).all(|pair| pair[0] != pair[1]) {
        return Vec::new();
    }
    let mut keys = Vec::from_iter(hashes.into_iter().zip(0..));
    keys.par_sort_unstable();
    let sets = Vec::from_iter(keys.chunk_by(|a, b| a.0 == b.0));
    let mut is_identified = vec![false; sets.len()];
    for half in 0..2 {
        let of_set = |(index, set): (usize, &&[(u64, usize)])| {
            let cells = sample.row(set[0].1).iter().skip(half).step_by(2);
            (key(set[0].1, &Vec::from_iter(cells.copied())), index)
        };
        let mut halves: Vec<_> = sets.par_iter().enumerate().map(of_set).collect();
        halves.par_sort_unstable();
        let alone = halves.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() == 1);
        alone.for_each(|same| is_identified[same[0].1] = true);
    }
    let mut originals = Vec::from_iter(0..n);
    for (set, _) in sets.iter().zip(is_identified).filter(|(set, is)| *is && set.len().pow(2) <= n)
    {
        set.iter().for_each(|key| originals[key.1] = set[0].1);
    }
    if originals.iter().copied().eq(0..n) { Vec::new() } else { originals }
}

#[cfg(test)]
mod tests {
    use ndarray::Axis;

    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn copies_are_told_from_states_and_from_ties() {
        let x = gaussian(400, 4, 0);
        let of = |rows: Vec<usize>, groups: &[usize]| {
            originals(Sample::new(x.select(Axis(0), &rows).view()), groups)
        };
        let twice = Vec::from_iter((0..800).map(|i| i % 400));
        assert_eq!(of(twice.clone(), &[]), twice);
        assert!(of(twice, &Vec::from_iter(0..800)).is_empty());
        assert!(of((0..400).map(|i| i.max(100)).collect(), &[]).is_empty());
        assert!(originals(Sample::new(x.mapv(f64::signum).view()), &[]).is_empty());
    }
}
