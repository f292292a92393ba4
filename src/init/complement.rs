//! Components that the data cannot tell from Gaussian noise. As Gaussian ones would be at the maximum of
//! the likelihood, they are uncorrelated with each other and with the real ones.

use crate::density::Density;
use crate::linalg::{Orthonormal, axpy, dot, ranked};
use crate::model::{Columns, Component, MAX_OVERLAP};
use crate::select::ForwardSelection;
use crate::{Control, Error, Result};

/// One more component for each of `counts`, from the parts of the `candidates` outside those
/// `found`, and then from the columns'. A count allows only an approximation of such a part.
pub fn complement(
    columns: &Columns,
    found: &[Component],
    candidates: &[Component],
    counts: &[Option<usize>],
    control: &Control,
) -> Result<Vec<Component>> {
    let (p, unknown) = (columns.n_columns(), Density::default());
    let mut earlier = Earlier::default();
    found.iter().for_each(|component| earlier.add(columns, component));
    let (mut candidates, mut rest) = (candidates.iter(), Vec::new());
    for &count in counts {
        control.check()?;
        let overlap = |y: &[f64]| earlier.values.overlap(y);
        let start = candidates.find(|c| overlap(&columns.values_of(c)) < MAX_OVERLAP).cloned();
        let start = start.unwrap_or_else(|| {
            let newest = ranked((0..p).map(|j| -overlap(columns.column(j))))[0];
            Component::on(&[newest], |j| 1.0 / columns.scales[j], &unknown)
        });
        let mut component = earlier.turned_away(columns, &start)?;
        if let Some(count) = count.filter(|&count| count != component.support.len()) {
            component = approximate(columns, &columns.values_of(&component), count, control)?;
        }
        let y = columns.values_of(&component);
        let scale = (dot(&y, &y) / y.len() as f64).sqrt();
        if scale.is_nan() || scale < 1e-8 {
            return Err(Error::Numerical("The search for another component"));
        }
        component.loadings.iter_mut().for_each(|b| *b /= scale);
        earlier.add(columns, &component);
        rest.push(component);
    }
    Ok(rest)
}

/// An orthonormal basis of components, as values and as loadings on all columns.
#[derive(Default)]
struct Earlier {
    values: Orthonormal,
    loadings: Vec<Vec<f64>>,
}

impl Earlier {
    fn new_part(&self, columns: &Columns, component: &Component) -> Component {
        let (y, mut all) = (columns.values_of(component), component.dense(columns.n_columns()));
        for (values, loadings) in self.values.0.iter().zip(&self.loadings) {
            axpy(&mut all, -dot(&y, values), loadings);
        }
        Component::of_nonzero(&all, &component.density)
    }

    /// A component near this one that is uncorrelated with the basis, on the same support if it can be.
    fn turned_away(&self, columns: &Columns, component: &Component) -> Result<Component> {
        let (size, mut span, mut barred) =
            (component.support.len(), Orthonormal::default(), Orthonormal::default());
        if size > self.loadings.len() && size < columns.n_columns() {
            component.support.iter().for_each(|&j| span.add(columns.column(j).to_vec()));
            for unit in &self.values.0 {
                let mut within = unit.clone();
                axpy(&mut within, -1.0, &span.new_part(unit.clone()));
                barred.add(within);
            }
            let y = columns.values_of(component);
            if barred.overlap(&y) < MAX_OVERLAP {
                return columns.regression(component.support.clone(), &barred.new_part(y));
            }
        }
        Ok(self.new_part(columns, component))
    }

    fn add(&mut self, columns: &Columns, component: &Component) {
        let new = self.new_part(columns, component);
        let y = columns.values_of(&new);
        let length = dot(&y, &y).sqrt();
        self.loadings.push(new.dense(columns.n_columns()).iter().map(|b| b / length).collect());
        self.values.add(y);
    }
}

/// A regression of `target` on so many columns, chosen one by one. It correlates with `target`, so
/// it lies outside any span that `target` is orthogonal to.
fn approximate(
    columns: &Columns,
    target: &[f64],
    count: usize,
    control: &Control,
) -> Result<Component> {
    let (mut forward, mut rest, mut support) =
        (ForwardSelection::new(columns.n_columns()), target.to_vec(), Vec::new());
    let mut chosen = Orthonormal::default();
    while let Some((j, _)) =
        forward.best(&columns.all_covariances(&rest)).filter(|_| support.len() < count)
    {
        control.check()?;
        forward.add(j, columns.all_covariances(columns.column(j)));
        support.push(j);
        chosen.add(columns.column(j).to_vec());
        rest = chosen.new_part(rest);
    }
    support.sort_unstable();
    columns.regression(support, target)
}
