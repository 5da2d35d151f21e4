//! Pictures of a model's factor graph, in the style of the paper.
//!
//! A model with steps is laid out along a [`timeline`], and a plain factor graph in the [`plane`]. Either gives a
//! [`figure`] of nodes and edges with coordinates, which [`svg`] and [`dot`] write out.

mod dot;
mod figure;
mod geometry;
mod plane;
mod sheet;
mod springs;
mod strand;
mod svg;
#[cfg(test)]
mod tests;
mod text;
mod timeline;
mod wrap;

use crate::error::{Error, ErrorKind, Result};
use crate::graph::Observed;
use crate::model::{Instruction, Model};
use crate::query::{Evidence, in_source};
use figure::Figure;

/// Past these, a picture is too large to read, or for many viewers to open.
const MOST_PARTS: usize = 2000;
const MOST_WIRES: usize = 200;
const MOST_CONNECTIONS: usize = 10_000;

/// A factor graph that is laid out for drawing; see [`Model::draw`].
#[derive(Clone, Debug)]
pub struct Drawing(Figure);

impl Model {
    /// The model's factor graph as a picture, with a filled square on each variable that the evidence knows.
    ///
    /// ```
    /// use qfg::{Evidence, Model};
    ///
    /// let model = Model::from_toml(r#"
    ///     wires = { q = 2 }
    ///     steps = [{ unitary = "H", on = ["q"] }, { measure = ["q"], to = "y" }]
    /// "#)?;
    /// let drawing = model.draw(&Evidence::new().given("y", 1))?;
    /// assert!(drawing.to_svg().contains(">y = 1<"));
    /// assert!(drawing.to_dot().starts_with("graph"));
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn draw(&self, evidence: &Evidence) -> Result<Drawing> {
        let drawing = evidence.resolve(self).and_then(|observed| match observed.rows() {
            1 => Drawing::of(self, &observed),
            rows => Err(Error::new(ErrorKind::InvalidQuery, format!("a drawing shows one record, not {rows}"))),
        });
        drawing.map_err(|error| in_source(error, self))
    }
}

impl Drawing {
    fn of(model: &Model, observed: &Observed) -> Result<Self> {
        check_size(model)?;
        let in_plane =
            if model.wires.is_empty() && model.steps.is_empty() { plane::lay_out(model, observed) } else { None };
        Ok(Self(in_plane.unwrap_or_else(|| timeline::lay_out(model, observed))))
    }

    /// A self-contained SVG document. A long timeline is wrapped into several lines.
    pub fn to_svg(&self) -> String {
        format!("{}\n", svg::document(&wrap::wrapped(&self.0)))
    }

    /// The same nodes and edges, in Graphviz's DOT language, at the positions that they have before any wrapping.
    pub fn to_dot(&self) -> String {
        dot::Dot(&self.0).to_string()
    }
}

fn check_size(model: &Model) -> Result<()> {
    let (steps, connections) = count(&model.steps);
    let free = model.names.iter().filter(|name| name.free.is_some()).count();
    let legs: usize = model.factors.iter().map(|factor| factor.variables().len()).sum();
    let limits = [
        (model.wires.len(), MOST_WIRES, "wires"),
        (steps + model.factors.len(), MOST_PARTS, "steps and factors"),
        (free, MOST_PARTS, "variables"),
        (connections + legs, MOST_CONNECTIONS, "connections"),
    ];
    let Some((found, most, what)) = limits.into_iter().find(|(found, most, _)| found > most) else { return Ok(()) };
    let cause = format!("the model has {found} {what}, and a drawing takes at most {most}");
    Err(Error::new(ErrorKind::TooLarge, cause).advise("draw a smaller instance; a `repeat` counts once, however long"))
}

/// The steps as written, and the wires and variables that they meet.
fn count(steps: &[Instruction]) -> (usize, usize) {
    steps.iter().fold((0, 0), |(steps, connections), step| {
        let (inner, more) = match step {
            Instruction::Apply(operation) => (0, operation.wires.len() + operation.select.len()),
            Instruction::Repeat { body, .. } => count(body),
        };
        (steps + 1 + inner, connections + more)
    })
}
