//! Real MPI ranks on this machine, over shared memory and loopback.

use std::process::{Command, Output};

use approx::assert_abs_diff_eq;
use serde_json::Value;

use crate::checkpoints::dense_model;
use crate::support::{Folder, numbers};

/// One rank for each list of arguments.
fn launch(folder: &Folder, ranks: &[&str]) -> Output {
    let mut mpirun = Command::new("mpirun");
    mpirun.args(["--oversubscribe", "--timeout", "120"]).current_dir(folder.path(""));
    mpirun.envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")]);
    mpirun.envs([("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self,vader"), ("OMPI_MCA_oob_tcp_if_include", "lo")]);
    for (rank, arguments) in ranks.iter().enumerate() {
        mpirun.args((rank > 0).then_some(":")).args(["-n", "1", env!("CARGO_BIN_EXE_qfg")]).args(arguments.split(' '));
    }
    mpirun.output().expect("the mpi feature's tests need mpirun, as from Debian's openmpi-bin")
}

#[test]
fn rank_0_prints_the_answer_of_one_process() {
    let folder = Folder::new().with("dense.json", dense_model(14));
    folder.text("sample examples/quantum_jumps.toml --of y --shots 5 --out records.npy");
    for (arguments, key) in [
        ("prob dense.json --of x0,x1 --memory 12KiB --checkpoint run", "p"),
        ("likelihood examples/quantum_jumps.toml --record y=records.npy", "log10_evidence"),
        ("sample examples/quantum_jumps.toml --of y@* --shots 5 --seed 3", "log10_p"),
    ] {
        let (alone, output) = (folder.json(arguments), launch(&folder, &[format!("{arguments} --json").as_str(); 3]));
        assert!(output.status.success(), "{output:?}");
        let shared: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_abs_diff_eq!(numbers(&shared[key])[..], numbers(&alone[key])[..], epsilon = 1e-11);
        assert_eq!(shared["samples"], alone["samples"]);
    }
}

#[test]
fn ranks_share_the_records_of_a_fit() {
    let folder = Folder::new();
    folder.text("sample examples/monitored.toml --shots 5 --out v.npy");
    let arguments = "fit examples/monitored.toml --record v=v.npy";
    let (alone, output) = (folder.json(arguments), launch(&folder, &[format!("{arguments} --json").as_str(); 2]));
    assert!(output.status.success(), "{output:?}");
    let shared: Value = serde_json::from_slice(&output.stdout).unwrap();
    for (key, name) in [("parameters", "w"), ("parameters", "eta"), ("standard_errors", "w")] {
        assert_abs_diff_eq!(shared[key][name].as_f64().unwrap(), alone[key][name].as_f64().unwrap(), epsilon = 1e-6);
    }
}

#[test]
fn a_failing_rank_ends_the_job_with_its_message() {
    let output = launch(&Folder::new(), &["prob examples/bell.toml", "prob missing.toml"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(
        output.stdout.is_empty() && String::from_utf8_lossy(&output.stderr).contains("rank 1: missing.toml"),
        "{output:?}"
    );
}
