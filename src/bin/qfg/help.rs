//! The flags and commands that carry out the library's advice.

use qfg::Remedy;

/// A line to follow an error, with its line break; or nothing.
pub fn for_remedies(remedies: &[Remedy]) -> String {
    let spellings: Vec<&str> = remedies.iter().filter_map(|&remedy| spelling(remedy)).collect();
    match spellings.split_last() {
        None => String::new(),
        Some((only, [])) => format!("\n  help: use {only}"),
        Some((last, others)) => format!("\n  help: use {} or {last}", others.join(", ")),
    }
}

/// The same for a note. Notes are plain text, and the reference is the only setting that one suggests.
pub fn for_note(note: &str) -> String {
    if note.contains("the reference backend") { for_remedies(&[Remedy::ReferenceBackend]) } else { String::new() }
}

fn spelling(remedy: Remedy) -> Option<&'static str> {
    Some(match remedy {
        Remedy::MoreMemory => "--memory",
        Remedy::LongerSearch => "--seconds",
        Remedy::Force => "--force",
        Remedy::DoublePrecision => "--precision f64",
        Remedy::CpuBackend => "--backend cpu",
        Remedy::ReferenceBackend => "--backend reference",
        Remedy::InputValue => "--set NAME=NUMBER",
        Remedy::GivenValues => "--given",
        Remedy::Record => "--record",
        Remedy::FewerVariables => "--of",
        Remedy::FewerWires => "--on",
        Remedy::FockBasis => "--fock",
        Remedy::Plan => "`qfg plan`",
        Remedy::Probabilities => "`qfg prob`",
        Remedy::MostProbable => "`qfg prob --top`",
        Remedy::Samples => "`qfg sample`",
        Remedy::Likelihoods => "`qfg likelihood`",
        Remedy::Marginals => "`qfg marginals`",
        Remedy::State => "`qfg state`",
        Remedy::ExteriorFunction => "`qfg contract`",
        _ => return None,
    })
}
