//! Counts as JSON.

use std::path::Path;

use crate::error::Result;
use crate::formats::excerpt;
use crate::formats::text::read_filled_text;
use crate::formats::value::Value;
use crate::model::Counts;

impl Counts {
    /// Reads a JSON object from bit strings to counts, such as `{"00": 614, "10": 386}`.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut counts = read(path).map_err(|error| error.in_file(path))?;
        counts.file = Some(path.to_owned());
        Ok(counts)
    }
}

fn read(path: &Path) -> Result<Counts> {
    let document = Value::from_json(&read_filled_text(path)?)?;
    let count = |(string, count): &(String, Value)| {
        count.real().map(|count| (string.clone(), count)).map_err(|error| error.at(format!("`{}`", excerpt(string))))
    };
    document.fields()?.0.iter().map(count).collect::<Result<Vec<_>>>().map(Counts::new)
}
