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
    let hashes: Vec<u64> =
        rows.map_init(Vec::new, |buffer, i| key(i, sample.read(i, 0..p, buffer))).collect();
    if p < 2 || !has_repeats(&hashes) {
        return Vec::new();
    }
    let mut keys = Vec::from_iter(hashes.into_iter().zip(0..));
    keys.par_sort_unstable();
    let sets = Vec::from_iter(keys.chunk_by(|a, b| a.0 == b.0));
    let mut is_identified = vec![false; sets.len()];
    for half in 0..2 {
        let of_set = |(index, set): (usize, &&[(u64, usize)])| {
            let cells = (half..p).step_by(2).map(|j| sample.cell(set[0].1, j));
            (key(set[0].1, &Vec::from_iter(cells)), index)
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

/// Only the few `hashes` that share their last bits with another are sorted.
fn has_repeats(hashes: &[u64]) -> bool {
    // Each slot has one bit for a first hash, and the next for a second.
    let mut words = vec![0u64; hashes.len().div_ceil(4).next_power_of_two()];
    let last = words.len() - 1;
    let slot = |hash: u64| ((hash >> 6) as usize & last, 1 << (hash & 62));
    for (word, bit) in hashes.iter().map(|&hash| slot(hash)) {
        words[word] |= bit | (words[word] & bit) << 1;
    }
    let is_shared = |&hash: &u64| words[slot(hash).0] & slot(hash).1 << 1 != 0;
    let mut shared: Vec<u64> =
        hashes.par_iter().with_min_len(4096).copied().filter(is_shared).collect();
    shared.sort_unstable();
    shared.windows(2).any(|pair| pair[0] == pair[1])
}

#[cfg(test)]
mod tests {
    use ndarray::Axis;

    use super::*;
    use crate::testing::gaussian;

    #[test]
    fn one_repeat_is_found_among_any_number_of_hashes() {
        for n in [1, 2, 5, 64, 20_000] {
            let hashes = Vec::from_iter((0..n).map(|seed| xxh3_64_with_seed(&[], seed)));
            assert!(!has_repeats(&hashes));
            assert!(
                hashes.iter().take(64).all(|&one| has_repeats(&[&hashes[..], &[one]].concat()))
            );
        }
    }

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
