//! The file in which the benchmark and the probe leave what they have measured, for each adapter, driver and precision.
//!
//! It only ever changes speed, so whatever cannot be read in it is ignored.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::adapter::Adapter;
use crate::backend::Precision;
use crate::backend::speeds::Comparison;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::write_atomically;

const VERSION: u64 = 1;
const MOST_BYTES: u64 = 1 << 20;

/// What suits one adapter in one precision.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calibration {
    /// The names of the variants that beat the simplest one. A product takes the first whose tile it fills.
    pub tiles: Vec<String>,
    /// The multiply-adds of one product from which the GPU beats the CPU, if it ever did.
    pub least_worthwhile_product: Option<u64>,
}

/// The entries are left as JSON, so that one that is damaged costs no other.
pub(crate) struct TuningFile {
    entries: Vec<Value>,
    is_newer: bool,
}

impl TuningFile {
    /// `QFG_TUNING`, or else a file in the user's configuration folder.
    pub fn path() -> Option<PathBuf> {
        path_in(|name| std::env::var_os(name))
    }

    pub fn read(path: &Path) -> Self {
        // Reading a pipe or a device might never end.
        let is_small_file = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() <= MOST_BYTES);
        let bytes = is_small_file.then(|| fs::read(path).ok()).flatten().unwrap_or_default();
        let content: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        let version = content["version"].as_u64();
        let entries = content["entries"].as_array().filter(|_| version == Some(VERSION));
        Self { entries: entries.cloned().unwrap_or_default(), is_newer: version > Some(VERSION) }
    }

    fn entry(&self, adapter: &Adapter, precision: Precision) -> Option<&Value> {
        let key = key(adapter, precision);
        self.entries.iter().find(|entry| entry["for"] == key)
    }

    pub fn get(&self, adapter: &Adapter, precision: Precision) -> Option<Calibration> {
        Calibration::deserialize(&self.entry(adapter, precision)?["measured"]).ok()
    }

    pub fn comparison(&self, adapter: &Adapter, precision: Precision) -> Option<Comparison> {
        Comparison::deserialize(&self.entry(adapter, precision)?["probed"]).ok().filter(Comparison::holds_here)
    }

    /// The probe is forgotten, since other tiles have other speeds.
    pub fn set(&mut self, adapter: &Adapter, precision: Precision, calibration: &Calibration) {
        self.replace(json!({"for": key(adapter, precision), "measured": calibration}));
    }

    pub fn set_comparison(&mut self, adapter: &Adapter, precision: Precision, comparison: &Comparison) {
        let mut entry = self.entry(adapter, precision).cloned().unwrap_or(json!({"for": key(adapter, precision)}));
        entry["probed"] = json!(comparison);
        self.replace(entry);
    }

    fn replace(&mut self, entry: Value) {
        self.entries.retain(|other| other["for"] != entry["for"]);
        self.entries.push(entry);
    }

    /// Fails if that would lose what a later version wrote.
    pub fn save(&self, path: &Path) -> Result<()> {
        if self.is_newer {
            let error =
                Error::new(ErrorKind::Unsupported, "the tuning file is from a newer qfg, and was left as it is");
            return Err(error.advise("set QFG_TUNING to another path"));
        }
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder).map_err(|error| Error::io(folder, &error))?;
        }
        write_atomically(path, |out| writeln!(out, "{:#}", json!({"version": VERSION, "entries": self.entries})))
    }
}

fn key(adapter: &Adapter, precision: Precision) -> Value {
    json!({"adapter": adapter.name, "api": adapter.api, "driver": adapter.driver, "precision": precision.to_string()})
}

fn path_in(environment: impl Fn(&str) -> Option<OsString>) -> Option<PathBuf> {
    let folder = |name| environment(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let usual = || match std::env::consts::OS {
        "windows" => folder("APPDATA"),
        "macos" => Some(folder("HOME")?.join("Library/Application Support")),
        _ => Some(folder("HOME")?.join(".config")),
    };
    let chosen = environment("QFG_TUNING").filter(|path| !path.is_empty()).map(PathBuf::from);
    chosen.or_else(|| Some(folder("XDG_CONFIG_HOME").or_else(usual)?.join("qfg").join("tuning.json")))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_path_follows_the_environment() {
        let path = |variables: &[(&str, &str)]| {
            path_in(|name| variables.iter().find(|variable| variable.0 == name).map(|variable| variable.1.into()))
        };
        let (home, xdg) = (("HOME", "/h"), ("XDG_CONFIG_HOME", "/x"));
        assert_eq!(path(&[home, xdg, ("QFG_TUNING", "t.json")]), Some("t.json".into()));
        assert_eq!(path(&[home, xdg, ("QFG_TUNING", "")]), Some("/x/qfg/tuning.json".into()));
        assert_eq!(path(&[home, ("XDG_CONFIG_HOME", "relative")]), Some("/h/.config/qfg/tuning.json".into()));
        assert_eq!(path(&[]), None);
    }
}
