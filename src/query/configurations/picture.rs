//! Resolves evidence for a drawing, which needs no engine.

use crate::drawing::Drawing;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;
use crate::query::Evidence;
use crate::query::request::in_source;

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
