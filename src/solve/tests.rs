//! The likelihood and its ascent, against a direct sum over the rows.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::ascent::JointFit;
use crate::Control;
use crate::data::rows::Whitened;
use crate::density::Density;
use crate::ics::Limits;
use crate::linalg::normalise_rows;
use crate::model::{Component, Hessian, Rows, Series, conjugate_gradients};
use crate::serial::Runs;
use crate::table::{Sample, Whitening};
use crate::testing::{autoregressions, gaussian, positive_definite, relative_error, sources};

const TIGHT: Limits = Limits { tol: 1e-3, max_iter: 200 };

struct Case {
    whitening: Whitening,
    series: Series,
    control: Control,
}

impl Case {
    fn new(x: &Array2<f64>, max_lag: usize) -> Self {
        let (sample, control) = (Sample::new(x.view()), Control::default());
        let all = Vec::from_iter(0..x.nrows());
        let whitening = Whitening::of_rows(sample, &all, &control).unwrap();
        let data = Whitened::new(sample, &all, &whitening, &control).unwrap();
        Self { whitening, series: Series { data, runs: Runs::new(&all, max_lag) }, control }
    }

    fn rows(&self) -> Rows<'_> {
        let series = Some(&self.series).filter(|series| series.runs.max_lag() > 0);
        Rows { series, ..Rows::new(&self.whitening, &self.series.data, &self.control) }
    }

    /// `Σ E log f(e) + log det(W W') / 2`, where `W` has the rows `directions` and `fixed`.
    fn log_likelihood(
        &self,
        directions: &Array2<f64>,
        densities: &[Density],
        fixed: &Array2<f64>,
    ) -> f64 {
        let mut all =
            ndarray::concatenate![Axis(0), *directions, *fixed].as_standard_layout().into_owned();
        normalise_rows(&mut all);
        let y = all.dot(&self.series.data.0.mapv(f64::from).t());
        let of_component = |(y, density): (ArrayView1<'_, f64>, &Density)| {
            let innovation = |t: usize| {
                let backs = 0..=t.min(density.filter.order());
                backs.map(|h| f64::from(density.filter.factor(t, h)) * y[t - h]).sum()
            };
            (0..y.len()).map(|t| density.maximised().value(innovation(t))).sum::<f64>()
                / y.len() as f64
        };
        let (k, products) = (all.nrows(), all.dot(&all.t()));
        let volume = nalgebra::DMatrix::from_fn(k, k, |i, j| products[(i, j)]).determinant();
        y.rows().into_iter().zip(densities).map(of_component).sum::<f64>() + 0.5 * volume.ln()
    }

    /// The central difference of that along `step`.
    fn slope(&self, joint: &JointFit<'_>, step: &Array2<f64>, fixed: &Array2<f64>) -> f64 {
        let [up, down] = [1e-3, -1e-3].map(|h| {
            self.log_likelihood(&(&joint.point.directions + step * h), &joint.densities, fixed)
        });
        (up - down) / 2e-3
    }
}

fn components(loadings: &Array2<f64>) -> Vec<Component> {
    let of_row = |b: ArrayView1<'_, f64>| Component::of_nonzero(&b.to_vec(), &Density::default());
    loadings.rows().into_iter().map(of_row).collect()
}

#[test]
fn the_gradient_matches_finite_differences() {
    for (seed, (k, n_fixed, max_lag)) in (0..).zip([(1, 0, 0), (4, 0, 0), (2, 1, 0), (3, 0, 3)]) {
        let case = Case::new(&autoregressions(sources(1500, 4, 3, seed)), max_lag);
        let near = Array2::eye(4) + gaussian(4, 4, 10 + seed) * 0.2;
        let mut fixed = near.slice(s![4 - n_fixed.., ..]).to_owned();
        normalise_rows(&mut fixed);
        let rows = Rows { fixed: Some(&fixed).filter(|_| n_fixed > 0), ..case.rows() };
        let joint = JointFit::new(rows, &components(&near.slice(s![..k, ..]).to_owned())).unwrap();
        let differences = Array2::from_shape_fn((k, 4), |at| {
            case.slope(&joint, &Array2::from_shape_fn((k, 4), |own| f64::from(own == at)), &fixed)
        });
        assert!(relative_error(&joint.point.gradient, &differences) < 2e-3, "{seed}");
    }
}

#[test]
fn the_preconditioner_is_the_hessian_where_the_sources_are_independent() {
    let (z, n) = (sources(40_000, 4, 2, 0), 40_000f64);
    for (x, max_lag) in [(z.clone(), 0), (autoregressions(z), 1)] {
        let case = Case::new(&x, max_lag);
        let mut joint = JointFit::new(case.rows(), &components(&Array2::eye(4))[..2]).unwrap();
        joint.ascend(TIGHT).unwrap();
        let (point, step) = (&joint.point, gaussian(2, 4, 1));
        let along = (&step * &point.directions).sum_axis(Axis(1)).insert_axis(Axis(1));
        let step = step - &point.directions * &along;
        let [up, down] = [0.01, -0.01].map(|h| {
            let mut moved = &point.directions + &step * h;
            normalise_rows(&mut moved);
            joint.rows.evaluate(moved, &joint.densities).unwrap().unwrap().gradient
        });
        let hessian = Hessian::new(&joint.densities, &point.histograms);
        let fall = hessian.times(&step, &point.directions, &point.duals);
        // The two differ by the sampling error of means that independence makes zero.
        assert!(relative_error(&fall, &((down - up) / 0.02)) < 10.0 / n.sqrt(), "{max_lag}");
        let back = hessian.solve(&fall, &point.directions, &point.duals);
        assert!(relative_error(&back, &step) < 10.0 / n.sqrt());
    }
}

#[test]
fn conjugate_gradients_solve_a_linear_system() {
    let (a, x) = (positive_definite(6, 0) + Array2::<f64>::eye(6) * 6.0, gaussian(1, 6, 1));
    let found = conjugate_gradients(&x.dot(&a), |v| v.dot(&a), |v| v / &a.diag());
    assert!(relative_error(&found, &x) < 0.05);
}

#[test]
fn the_ascent_ends_where_no_free_loading_raises_the_likelihood() {
    let truth = ndarray::array![[1.0, -1.0, 0.0, 0.0], [0.0, 1.0, 0.5, -1.0]];
    let mixing =
        ndarray::array![[1., 1., -0.5, 1.], [0., 1., -0.5, 1.], [0., 0., 1., 0.], [0., 0., 0., 1.]];
    for (seed, max_lag) in (0..6).zip([0, 2].into_iter().cycle()) {
        let z = sources(3000, 4, 2, seed);
        let z = if max_lag > 0 { autoregressions(z) } else { z };
        let case = Case::new(&z.dot(&mixing.t()).as_standard_layout().into_owned(), max_lag);
        let start = &truth * (gaussian(2, 4, 100 + seed) * 0.15 + 1.0);
        let mut joint = JointFit::new(case.rows(), &components(&start)).unwrap();
        assert!(joint.ascend(TIGHT).unwrap().residual <= TIGHT.tol);
        for (i, found) in joint.components().iter().enumerate() {
            let ratios = Array1::from_iter(found.support.iter().map(|&j| truth[(i, j)]));
            let ratios = ndarray::aview1(&found.loadings).to_owned() / ratios;
            assert!(ratios.std(0.0) < 0.06 * ratios.mean().unwrap(), "{seed}: {ratios}");
            for &j in &found.support {
                let mut step = Array2::zeros((2, 4));
                step.row_mut(i).assign(&case.whitening.root.row(j));
                // Sampling alone gives a slope of about 1 / √n, which is 0.02.
                let slope = case.slope(&joint, &step, &Array2::zeros((0, 4)));
                assert!(slope.abs() < 1e-3, "{seed} {i} {j}: {slope}");
            }
        }
    }
}

#[test]
fn standard_errors_match_the_spread_over_samples() {
    for max_lag in [0, 1] {
        let standardised = |seed| {
            let z = sources(2000, 4, 2, seed);
            let case = Case::new(&if max_lag > 0 { autoregressions(z) } else { z }, max_lag);
            let start = components(&Array2::eye(4));
            let mut joint =
                JointFit::new(case.rows(), &[0, 1].map(|i| start[i].on_all(4))).unwrap();
            joint.ascend(crate::solve::ROUGH).unwrap();
            let errors = joint.errors(&[Default::default(); 2], 0.0, None).unwrap();
            let found = joint.components();
            [(0, 1), (0, 2), (1, 0), (1, 3)]
                .map(|(i, j)| found[i].loadings[j] / errors[i].standard[j])
        };
        let spread = Array1::from_iter((0..40).flat_map(standardised)).std(0.0);
        assert!((0.8..1.25).contains(&spread), "{max_lag}: {spread}");
    }
}
