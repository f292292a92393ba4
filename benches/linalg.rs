//! The two linear algebra libraries on the work that `src/linalg` gives them.

use std::hint::black_box;
use std::time::Instant;

use faer::{Mat, Side};
use nalgebra::DMatrix;

fn seconds<T>(mut call: impl FnMut() -> T) -> f64 {
    let (began, mut best) = (Instant::now(), f64::INFINITY);
    while began.elapsed().as_secs_f64() < 0.2 {
        let start = Instant::now();
        black_box(call());
        best = best.min(start.elapsed().as_secs_f64());
    }
    best
}

fn main() {
    println!("| order | product | Cholesky | eigenvalues | SVD, with three rows a column |");
    println!("| --- | --- | --- | --- | --- |");
    for p in [2, 5, 8, 15, 100, 500] {
        let entry = |i: usize, j: usize| ((i * i + 7 * j * j + i * j) as f64).sin();
        let (tall, fast_tall) = (DMatrix::from_fn(3 * p, p, entry), Mat::from_fn(3 * p, p, entry));
        let (a, b) = (tall.transpose() * &tall, fast_tall.transpose() * &fast_tall);
        let ratios = [
            seconds(|| &a * &a) / seconds(|| &b * &b),
            seconds(|| a.clone().cholesky()) / seconds(|| b.llt(Side::Lower)),
            seconds(|| a.clone().symmetric_eigen()) / seconds(|| b.self_adjoint_eigen(Side::Lower)),
            seconds(|| tall.clone().svd(true, true)) / seconds(|| fast_tall.thin_svd()),
        ];
        println!("| {p} | {} |", ratios.map(|ratio| format!("{ratio:.2}")).join(" | "));
    }
}
