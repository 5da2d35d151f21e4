//! Runs that are killed, signalled, or unable to write.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use approx::assert_abs_diff_eq;
use serde_json::json;

use crate::support::{Folder, numbers};

/// Bits that are all coupled in pairs, which a small memory budget cuts into many slices.
pub fn dense_model(count: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(1);
    let variables: serde_json::Map<_, _> = (0..count).map(|at| (format!("x{at}"), json!(2))).collect();
    let pairs = (0..count).flat_map(|second| (0..second).map(move |first| [format!("x{first}"), format!("x{second}")]));
    let factors: Vec<_> = pairs
        .map(|on| json!({"table": [[1.0, 0.5 + rng.f64()], [0.5 + rng.f64(), 0.5 + rng.f64()]], "on": on}))
        .collect();
    json!({"variables": variables, "factors": factors}).to_string()
}

const SLICED: &str = "prob dense.json --of x0,x1 --memory 16KiB";
/// No machine finishes this while a test waits.
const ENDLESS: &str = "prob endless.json --of x0 --memory 128KiB --force --seconds 0";

fn folder() -> Folder {
    Folder::new().with("dense.json", dense_model(20)).with("endless.json", dense_model(44))
}

/// Starts a command, and waits until it has changed its checkpoint or ended.
fn started(folder: &Folder, arguments: &str, file: &str) -> Child {
    let before = fs::read(folder.path(file)).ok();
    let mut child = folder.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while fs::read(folder.path(file)).ok() == before && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    child
}

fn signal(child: &Child, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -s {name} {}", child.id())]).status().unwrap().success());
}

#[test]
fn a_run_killed_at_random_moments_ends_with_the_same_answer() {
    let (folder, mut rng) = (folder(), fastrand::Rng::with_seed(2));
    let wanted = numbers(&folder.json(SLICED)["p"]);
    for _ in 0..6 {
        // It saves at every step, so most kills fall in the middle of a write.
        let mut child = started(&folder, &format!("{SLICED} --checkpoint run --checkpoint-every 0"), "run");
        std::thread::sleep(Duration::from_millis(rng.u64(20..150)));
        child.kill().unwrap();
        assert!(child.wait_with_output().unwrap().stderr.is_empty());
    }
    fs::create_dir(folder.path("taken.npy")).unwrap();
    folder.refuses(&format!("{SLICED} --checkpoint run --json --out taken.npy"), 1, &["taken.npy"]);
    let answer = folder.json(&format!("{SLICED} --checkpoint run"));
    assert_abs_diff_eq!(numbers(&answer["p"])[..], wanted[..], epsilon = 1e-14);
    assert!(answer["notes"][0] == "resumed from run" && !folder.path("run").exists());
}

#[test]
fn a_signal_saves_and_only_the_same_run_may_use_the_file() {
    let (folder, arguments) = (folder(), format!("{ENDLESS} --checkpoint run"));
    for (name, status) in [("INT", 130), ("TERM", 143)] {
        let _ = fs::remove_file(folder.path("run"));
        let child = started(&folder, &arguments, "run");
        signal(&child, name);
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(status));
        assert!(output.stdout.is_empty() && String::from_utf8_lossy(&output.stderr).contains("resumes"));
    }
    let saved = fs::read(folder.path("run")).unwrap();
    folder.refuses("prob examples/bell.toml --checkpoint run", 1, &["run", "another model"]);
    folder.refuses(&arguments.replace("x0", "x1"), 1, &["run", "another question"]);
    assert_eq!(fs::read(folder.path("run")).unwrap(), saved);

    let mut flipped = saved.clone();
    flipped[saved.len() / 2] ^= 1;
    for damaged in [&flipped[..], &saved[..saved.len() - 1], &saved[..20], b"", b"my notes"] {
        fs::write(folder.path("run"), damaged).unwrap();
        folder.refuses(&arguments, 1, &["run", "damaged"]);
        assert_eq!(fs::read(folder.path("run")).unwrap(), damaged);
    }
}

#[test]
fn a_write_that_fails_keeps_the_last_checkpoint_and_the_run() {
    let folder = folder();
    folder.refuses(&format!("{SLICED} --checkpoint nowhere/run"), 1, &["nowhere/run"]);
    // Files may be large enough for an empty checkpoint, and too small for a full one.
    let limited = |arguments: &str| {
        let script = format!("trap '' XFSZ TERM; ulimit -f 1; echo >ready; exec \"$0\" {arguments}");
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_qfg")])
            .current_dir(folder.path(""))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        shell.spawn().unwrap()
    };
    let output = limited("prob examples/rabi.toml --checkpoint run --checkpoint-every 0").wait_with_output().unwrap();
    assert!(
        output.status.success() && String::from_utf8_lossy(&output.stderr).contains("could not be saved"),
        "{output:?}"
    );
    assert_eq!(String::from_utf8_lossy(&output.stdout), folder.text("prob examples/rabi.toml"));

    let arguments = format!("{ENDLESS} --checkpoint run");
    let mut child = started(&folder, &arguments, "run");
    signal(&child, "TERM");
    assert_eq!(child.wait().unwrap().code(), Some(143));
    let before = fs::read(folder.path("run")).unwrap();
    fs::remove_file(folder.path("ready")).unwrap();
    // The signal is ignored from the moment that the shell is ready until qfg listens for it.
    let mut child = limited(&arguments);
    while child.try_wait().unwrap().is_none() {
        if folder.path("ready").exists() {
            signal(&child, "TERM");
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert_eq!(fs::read(folder.path("run")).unwrap(), before);
}
