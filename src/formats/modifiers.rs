//! The modifiers of a gate, and the one spelling by which circuits and noise files agree on them.

use std::fmt;

use crate::operator::Dual;

#[derive(Clone)]
pub(super) enum Modification {
    Control { value: bool, count: usize },
    Inverse,
    Power(Dual),
}

/// With its `@`.
impl fmt::Display for Modification {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Control { value, count: 1 } => write!(out, "{}ctrl @ ", if value { "" } else { "neg" }),
            Self::Control { value, count } => write!(out, "{}ctrl({count}) @ ", if value { "" } else { "neg" }),
            Self::Inverse => write!(out, "inv @ "),
            Self::Power(Dual { value, .. }) => write!(out, "pow({value}) @ "),
        }
    }
}

impl Modification {
    fn read(text: &str) -> Option<Self> {
        let (keyword, argument) = match text.trim().split_once('(') {
            Some((keyword, rest)) => (keyword.trim(), Some(rest.strip_suffix(')')?.trim())),
            None => (text.trim(), None),
        };
        match (keyword, argument) {
            ("inv", None) => Some(Self::Inverse),
            ("ctrl" | "negctrl", _) => Some(Self::Control {
                value: keyword == "ctrl",
                count: argument.map_or(Some(1), |count| count.parse().ok())?,
            }),
            ("pow", Some(exponent)) => {
                let (above, below) = exponent.split_once('/').unwrap_or((exponent, "1"));
                Some(Self::Power((above.trim().parse::<f64>().ok()? / below.trim().parse::<f64>().ok()?).into()))
            }
            _ => None,
        }
    }
}

/// Controls commute with the rest, so they come first, and neighbours of one kind are joined.
pub(super) fn canonical(modifications: &[Modification]) -> String {
    let (mut controls, mut others) = (Vec::new(), Vec::new());
    for modification in modifications {
        match (modification, controls.last_mut()) {
            (Modification::Control { value, count }, Some(Modification::Control { value: last, count: total }))
                if value == last =>
            {
                *total = total.saturating_add(*count);
            }
            (Modification::Control { .. }, _) => controls.push(modification.clone()),
            (Modification::Power(Dual { value: -1.0, .. }), _) => others.push(Modification::Inverse),
            _ => others.push(modification.clone()),
        }
    }
    controls.iter().chain(&others).map(Modification::to_string).collect()
}

/// Of a gate's name with any modifiers before it. A text that is none stays as it is.
pub(super) fn canonical_name(text: &str) -> String {
    let read = text.rsplit_once('@').and_then(|(modifiers, name)| {
        Some(canonical(&modifiers.split('@').map(Modification::read).collect::<Option<Vec<_>>>()?) + name.trim())
    });
    read.unwrap_or_else(|| text.to_owned())
}
