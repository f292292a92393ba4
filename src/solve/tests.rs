//! The likelihood and its ascent, against a direct sum over the rows.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::ascent::{JointFit, Start};
use super::conditional::Conditional;
use super::goal::{Goal, ROUGH};
use crate::Control;
use crate::data::rows::{InMemory, Rows};
use crate::density::Density;
use crate::infer::standard_errors;
use crate::linalg::normalise_rows;
use crate::model::{
    Autoregressive, Columns, Component, Independent, Objective, conjugate_gradients,
};
use crate::table::Sample;
use crate::testing::{autoregressions, gaussian, positive_definite, relative_error, sources};

const TIGHT: Goal = Goal { tol: 1e-3, max_iter: 200, may_settle: false };

struct Case<'a> {
    rows: InMemory<'a>,
    max_lag: usize,
}

impl<'a> Case<'a> {
    fn new(x: Array2<f64>, max_lag: usize, control: &'a Control) -> Self {
        Self { rows: InMemory::new(x.as_standard_layout().into_owned(), None, control), max_lag }
    }

    fn objective(&self, fixed: Option<&Array2<f64>>) -> Box<dyn Objective + '_> {
        if self.max_lag > 0 {
            return Box::new(
                Autoregressive::new(&self.rows, |i| i, self.max_lag, self.rows.control).unwrap(),
            );
        }
        let mut objective = Independent::new(&self.rows, self.rows.control).unwrap();
        objective.fixed = fixed.cloned();
        Box::new(objective)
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
        let y = all.dot(&self.rows.whitened().unwrap().1.values.mapv(f64::from).t());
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
    let control = Control::default();
    for (seed, (k, n_fixed, max_lag)) in (0..).zip([(1, 0, 0), (4, 0, 0), (2, 1, 0), (3, 0, 3)]) {
        let case = Case::new(autoregressions(sources(1500, 4, 3, seed)), max_lag, &control);
        let near = Array2::eye(4) + gaussian(4, 4, 10 + seed) * 0.2;
        let mut fixed = near.slice(s![4 - n_fixed.., ..]).to_owned();
        normalise_rows(&mut fixed);
        let objective = case.objective(Some(&fixed).filter(|_| n_fixed > 0));
        let joint = JointFit::new(
            &*objective,
            &components(&near.slice(s![..k, ..]).to_owned()),
            Start::Cold,
        )
        .unwrap();
        let differences = Array2::from_shape_fn((k, 4), |at| {
            case.slope(&joint, &Array2::from_shape_fn((k, 4), |own| f64::from(own == at)), &fixed)
        });
        assert!(relative_error(&joint.point.gradient, &differences) < 2e-3, "{seed}");
    }
}

#[test]
fn the_preconditioner_is_the_hessian_where_the_sources_are_independent() {
    let control = Control::default();
    let (z, n) = (sources(40_000, 4, 2, 0), 40_000f64);
    for (x, max_lag) in [(z.clone(), 0), (autoregressions(z), 1)] {
        let case = Case::new(x, max_lag, &control);
        let objective = case.objective(None);
        let joint =
            JointFit::maximise(&*objective, &components(&Array2::eye(4))[..2], Start::Cold, TIGHT)
                .unwrap();
        let (point, step) = (&joint.point, gaussian(2, 4, 1));
        let along = (&step * &point.directions).sum_axis(Axis(1)).insert_axis(Axis(1));
        let step = step - &point.directions * &along;
        let [up, down] = [0.01, -0.01].map(|h| {
            let mut moved = &point.directions + &step * h;
            normalise_rows(&mut moved);
            objective.evaluate(moved, &joint.densities).unwrap().unwrap().gradient
        });
        let hessian = objective.hessian(point, &joint.densities);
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
    let found = conjugate_gradients(&x.dot(&a), |v| v.dot(&a), |v| v / &a.diag(), 50);
    assert!(relative_error(&found, &x) < 0.05);
}

#[test]
fn the_ascent_ends_where_no_free_loading_raises_the_likelihood() {
    let control = Control::default();
    let truth = ndarray::array![[1.0, -1.0, 0.0, 0.0], [0.0, 1.0, 0.5, -1.0]];
    let mixing =
        ndarray::array![[1., 1., -0.5, 1.], [0., 1., -0.5, 1.], [0., 0., 1., 0.], [0., 0., 0., 1.]];
    for (seed, max_lag) in (0..6).zip([0, 2].into_iter().cycle()) {
        let z = sources(3000, 4, 2, seed);
        let z = if max_lag > 0 { autoregressions(z) } else { z };
        let case = Case::new(z.dot(&mixing.t()), max_lag, &control);
        let start = &truth * (gaussian(2, 4, 100 + seed) * 0.15 + 1.0);
        let objective = case.objective(None);
        let joint =
            JointFit::maximise(&*objective, &components(&start), Start::Cold, TIGHT).unwrap();
        assert!(joint.convergence.residual <= TIGHT.tol);
        for (i, found) in joint.components().iter().enumerate() {
            let ratios = Array1::from_iter(found.support.iter().map(|&j| truth[(i, j)]));
            let ratios = ndarray::aview1(&found.loadings).to_owned() / ratios;
            assert!(ratios.std(0.0) < 0.06 * ratios.mean().unwrap(), "{seed}: {ratios}");
            for &j in &found.support {
                let mut step = Array2::zeros((2, 4));
                step.row_mut(i).assign(&objective.whitening().root.row(j));
                // Sampling alone gives a slope of about 1 / √n, which is 0.02.
                let slope = case.slope(&joint, &step, &Array2::zeros((0, 4)));
                assert!(slope.abs() < 1e-3, "{seed} {i} {j}: {slope}");
            }
        }
    }
}

#[test]
fn standard_errors_match_the_spread_over_samples() {
    let control = Control::default();
    for max_lag in [0, 1] {
        let standardised = |seed| {
            let z = sources(2000, 4, 2, seed);
            let case =
                Case::new(if max_lag > 0 { autoregressions(z) } else { z }, max_lag, &control);
            let start = components(&Array2::eye(4));
            let objective = case.objective(None);
            let joint = JointFit::maximise(
                &*objective,
                &[0, 1].map(|i| start[i].on_all(4)),
                Start::Cold,
                ROUGH,
            )
            .unwrap();
            let errors =
                standard_errors(&joint, &[Default::default(); 2], None, (4, true)).unwrap();
            let found = joint.components();
            [(0, 1), (0, 2), (1, 0), (1, 3)].map(|(i, j)| found[i].loadings[j] / errors[i].0[j])
        };
        let spread = Array1::from_iter((0..40).flat_map(standardised)).std(0.0);
        assert!((0.8..1.25).contains(&spread), "{max_lag}: {spread}");
    }
}

#[test]
fn a_weight_counts_as_the_row_given_so_many_times() {
    let (x, control) = (sources(1200, 4, 2, 0), Control::default());
    let weights = Vec::from_iter((0..1200).map(|i| f64::from(i % 3)));
    let repeats = Vec::from_iter((0..1200).flat_map(|i| vec![i; i % 3]));
    let both = [
        InMemory::new(x.clone(), Some(weights), &control),
        InMemory::new(Sample::new(x.view()).gather(&repeats), None, &control),
    ];
    let start = components(&(Array2::eye(4) + gaussian(4, 4, 1) * 0.1));
    let [weighted, repeated] = both.each_ref().map(|rows| {
        let objective = Independent::new(rows, &control).unwrap();
        let joint = JointFit::maximise(&objective, &start[..2], Start::Cold, TIGHT).unwrap();
        let (loadings, errors) =
            (Component::matrix(&joint.components(), 4), joint.covariance(&[]).unwrap().of(0));
        let columns = Columns::new(rows).unwrap();
        let conditional = Conditional::new(&columns, &start[1..2], &control);
        let alone = conditional
            .maximise(&start[0], (Start::Cold, TIGHT), |joint| Ok(joint.components()))
            .unwrap();
        let sums = rows.describe(&loadings, true).unwrap();
        [Component::matrix(&alone, 4), loadings, errors, sums.products, sums.fobi]
    });
    for (weighted, repeated) in weighted.iter().zip(&repeated) {
        assert!(relative_error(weighted, repeated) < 1e-3);
    }
}

#[test]
fn a_conditional_fit_stays_at_the_joint_maximum() {
    let control = Control::default();
    let case = Case::new(
        sources(2000, 5, 3, 0).dot(&(Array2::eye(5) + gaussian(5, 5, 1) * 0.1)),
        0,
        &control,
    );
    let start = components(&ndarray::array![
        [1., 0.1, 0., 0., 0.],
        [0.1, 1., 0.1, 0., 0.],
        [0., 0.1, 1., 0., 0.1]
    ]);
    let objective = case.objective(None);
    let found = JointFit::maximise(&*objective, &start, Start::Cold, TIGHT).unwrap().components();
    let (columns, still) = (Columns::new(&case.rows).unwrap(), Goal { max_iter: 0, ..TIGHT });
    let residual = |others: &[Component]| {
        let conditional = Conditional::new(&columns, others, &control);
        conditional
            .maximise(&found[0], (Start::Settled, still), |joint| Ok(joint.convergence.residual))
            .unwrap()
    };
    assert!(residual(&found[1..]) < 5.0 * TIGHT.tol);
    assert!(residual(&[]) > 100.0 * TIGHT.tol);
}
