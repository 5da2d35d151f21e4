//! `qfg draw`.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use crate::failure::{Failure, Outcome};
use crate::options::{EvidenceOptions, ModelOptions, check_folders};
use crate::output::Report;

/// The model's factor graph as a picture, in SVG or DOT
#[derive(Args)]
#[command(after_help = "\
Time runs from left to right, with the conjugate half mirrored below. Known values are filled squares.

Examples:
  qfg draw model.toml --out model.svg
  qfg draw circuit.qasm --given c=5 --out circuit.svg
  qfg draw model.toml --format dot | dot -Tpdf > model.pdf")]
pub struct Draw {
    /// Write the picture to a .svg, .dot or .gv file in place of printing it
    #[arg(long, value_name = "FILE", value_parser = drawing_file)]
    out: Option<PathBuf>,
    /// The format [default: that of --out, or else svg]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Print one JSON object, which holds the picture unless --out takes it
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelOptions,
    #[command(flatten)]
    evidence: EvidenceOptions,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Svg,
    Dot,
}

fn format_of(path: &Path) -> Option<Format> {
    match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
        "svg" => Some(Format::Svg),
        "dot" | "gv" => Some(Format::Dot),
        _ => None,
    }
}

fn drawing_file(text: &str) -> Result<PathBuf, &'static str> {
    format_of(Path::new(text)).map(|_| text.into()).ok_or("the name must end in .svg, .dot or .gv")
}

impl Draw {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let format = match (self.format, self.out.as_deref().and_then(format_of)) {
            (Some(asked), Some(named)) if asked != named => {
                return Err(Failure::Request("--format and the ending of --out name different formats".into()));
            }
            (asked, named) => asked.or(named).unwrap_or(Format::Svg),
        };
        let (model, evidence) = (self.model.load()?, self.evidence.load()?);
        let drawing = model.draw(&evidence)?;
        let (name, text) = match format {
            Format::Svg => ("svg", drawing.to_svg()),
            Format::Dot => ("dot", drawing.to_dot()),
        };
        if let Some(path) = &self.out {
            qfg::write_atomically(path, |file| file.write_all(text.as_bytes()))?;
        }
        let mut report = Report::new(self.json);
        report.key("format", name)?;
        if let Some(path) = &self.out {
            report.key("out", path.to_string_lossy())?;
            report.line(format_args!("wrote {}", path.display()))?;
        } else {
            report.key("picture", &text)?;
            report.line(text.trim_end())?;
        }
        report.notes(&evidence.notes(&model)?)?;
        report.finish()
    }
}
