//! Model files as a whole, and damaged files of every kind.

use std::fs;
use std::io::Write;
use std::path::Path;

use super::npy::encode_header;
use super::{LoadOptions, read_structure, read_uai_evidence};
use crate::error::{ErrorKind, Result};
use crate::model::{Counts, Model, Records};
use crate::tensor::Tensor;

const TOML: &str = r#"
version = 1
wires = { a = 2, b = 3 }
variables = { x = 2 }
steps = [
  { prepare = [[0.5, "0.1i"], ["-0.1i", 0.5]], on = "a" },
  { repeat = 1e3, steps = [
    { unitary = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]], select = ["x"], on = ["a"] },
    { evolve = "Z", time = 0.5, on = ["a"] },
    { channel = "amplitude_damping(1/4)", on = ["a"] },
    { povm = [[[0.9, 0], [0, 0.2]], [[0.1, 0], [0, 0.8]]], on = ["a"], to = "y" },
    { draw = [[0.5, 0.5], [1, 0]], select = "y", to = "z" },
  ] },
  { instrument = [[[1, 0], [0, 0]], [[0, 1], [0, 0]]], on = ["a"], to = "w" },
  { operator = "T", on = ["a"], label = "filter" },
  { measure = ["a"], basis = "H", to = "y" },
  { reset = ["a", "b"] },
]
factors = [{ table = [1, "2j"], on = ["y@3"], conj = true }, { equal = ["x", "z"] }, { parity = ["x", "y", "w"] }]

[tensors]
T = "turn"
turn = "rx(pi/2)"
"#;

const JSON: &str = r#"{"wires": {"q": 2}, "steps": [{"repeat": 3, "steps": [{"prepare": [0.6, "0.8i"], "on": ["q"]},
    {"measure": ["q"], "basis": null, "to": "y"}]}], "factors": [{"table": 2, "on": []}]}"#;

const QASM_2: &str = "OPENQASM 2.0; include \"qelib1.inc\"; gate g(t) a, b { rz(-t^2/3) a; cx a, b; } opaque o a;
    qreg q[3]; creg c[3]; h q; g(sin(pi)) q[0], q[2]; measure q -> c; if (c == 5) reset q[1]; barrier q;";

const QASM_3: &str = "OPENQASM 3; const uint[4] n = 3; qubit[n] q; bit[n] c = \"010\"; let r = q[0:1] ++ q[{2}];
    gate g(t) a { for int i in [0:2] { pow(0.5) @ rx(t * i) a; } gphase(t); } ctrl @ inv @ g(1.5e0) r[0], r[-1];
    c = measure q; int k = c; angle[4] w = 1; k[1] ^= 1; switch (k % 3) { case 0, 2 { rz(w) $1; } default { } }
    for uint j in {1, 2} { if (c[j] && ~c << 1 > popcount(c) * k) break; else c[j] = measure q[j - 1]; }";

const QASM_3_CLASSICAL: &str =
    "OPENQASM 3; qubit[2] q; bit c; array[int[8], 2, 2] a = {{1, 2}, {3, 4}}; angle[4] w = 1;
    def f(qubit x, mutable array[int[8], #dim = 1] b) -> bit { b[0] += sizeof(b); h[9ns] x; return measure x; }
    int n = 0; while (n < 2) { if (f(q[0], a[1, 0:1])) n += 1; } w = w / 2 << 1; c = a[0, n % 2] in {1, 3};
    #pragma braket noise kraus([[0, 1im], [1, 0]]) q[1]
    #pragma braket noise bit_flip(0.1) q[0]
    ms(1, 2, 3) q[0], q[1]; delay[1us];";

const EXPRESSIONS: &str = r#"
wires = { c = 4, s = { dimension = 2, count = 3 } }
parameters = { g = { value = 0.5, min = 0 }, u = [0, 1, 2] }
tensors = { e = "a[c] * adag[s[0]]" }
steps = [
  { prepare = "coherent(1 + 2j)[c] * fock(1)[s[-1]]" },
  { unitary = "exp(-1j * sum(Z[s[i]] * Z[s[i + 1]]**2 for i in range(0, 2, 1)) / 3)" },
  { evolve = "g * (e + dag(e)) + hold(u, t // 0.3 % 2) * ketbra(1, 1)[c]", time = "pi / g",
    jumps = ["sqrt(abs(u[i])) * Jm[s[i]] for i in range(3)"], homodyne = "a[c]", efficiency = "g", to = "v" },
  { normal = "tanh(g)", sigma = 2, to = "w" },
]
"#;

const NOISE: &str = r#"errors = [{ gates = ["h", "cx"], qubits = ["q[0]", [0, 2]], channel = "pauli(0.1, 0, 0.2)" }]
    readout = [{ bits = "c[1]@0", flip = [0.1, 0.2] }]"#;

fn array() -> Vec<u8> {
    [encode_header("<i2", &[2, 2]), vec![0, 0, 1, 0, 1, 0, 0, 0]].concat()
}

fn archive(keys: &[&str]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for key in keys {
        zip.start_file(format!("{key}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(&array()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// In the format COO. Each entry is 1, in one byte or two.
fn sparse_archive(dtype: &str, shape: &[u8], coordinates: &[u8]) -> Vec<u8> {
    let count = coordinates.len() / shape.len();
    let one: &[u8] = if dtype.ends_with('1') { &[1] } else { &[1, 0] };
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (key, dtype, axes, bytes) in [
        ("format", "|S3", &[][..], &b"coo"[..]),
        ("shape", "|u1", &[shape.len()], shape),
        ("coords", "|u1", &[shape.len(), count], coordinates),
        ("data", dtype, &[count], &one.repeat(count)),
    ] {
        zip.start_file(format!("{key}.npy"), stored).unwrap();
        zip.write_all(&[&encode_header(dtype, axes), bytes].concat()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn sparse_arrays_of_any_rank_join_repeated_entries_as_scipy_does() {
    let file = tempfile::Builder::new().suffix(".npz").tempfile().unwrap();
    for (dtype, shape, coordinates, entries) in [
        ("<i2", &[3][..], &[2, 0, 2][..], &[1.0, 0.0, 2.0][..]),
        ("|b1", &[2, 2], &[0, 0, 1, 1, 1, 0], &[0.0, 1.0, 1.0, 0.0]),
        ("<i2", &[2, 2, 2], &[1, 0, 0, 1, 1, 0], &[0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0]),
    ] {
        fs::write(&file, sparse_archive(dtype, shape, coordinates)).unwrap();
        let tensor = Tensor::load(file.path()).unwrap().to_dense().unwrap();
        assert!(tensor.shape().iter().copied().eq(shape.iter().map(|&size| usize::from(size))));
        assert!(tensor.entries().iter().map(|entry| entry.re).eq(entries.iter().copied()), "{shape:?}");
    }
}

#[test]
fn a_number_below_the_range_of_f64_gets_a_note() {
    let notes = |entry: &str| Model::from_toml(&format!("factors = [{{ table = {entry}, on = [] }}]")).unwrap().notes;
    assert!(notes("-2.5e-400")[0].starts_with("2.5e-400 at line 1, column 23"));
    assert!(["1e-300", "0.0e-400"].map(notes).concat().is_empty());
}

#[test]
fn every_step_and_factor_is_read() {
    let model = Model::from_toml(TOML).unwrap();
    let summary = model.summary();
    let steps: Vec<_> = summary.steps.iter().map(|count| count.keyword).collect();
    assert_eq!(steps.join(" "), "prepare unitary evolve channel povm draw instrument operator measure reset");
    assert_eq!(summary.names.iter().map(|name| name.writes).collect::<Vec<_>>(), [1, 1001, 1000, 1]);
    assert_eq!(summary.factors, 3);
    assert_eq!(model.tensor("T").unwrap().entries(), Tensor::builtin("rx(pi/2)").unwrap().entries());
}

#[test]
fn slips_in_a_model_file_are_named() {
    for (old, new, cause) in [
        ("variables", "variabels", "did you mean `variables`?"),
        ("povm =", "pvom =", "step 2 (repeat), step 4: unknown key `pvom`"),
        ("time =", "tim =", "step 2 (evolve `Z`): unknown key `tim`"),
        (", time = 0.5", "", "the key `time` is missing"),
        ("time = 0.5", "time = 0.5, jumps = [\"CZ\"]", "jump 1: the tensor has shape [4, 4]"),
        ("{ reset", "{ unitary = \"X\", reset", "both `unitary` and `reset`"),
        ("\"turn\"", "\"trun\"", "did you mean `turn`?"),
        ("\"rx(pi/2)\"", "\"T\"", "in a circle"),
        ("a = 2", "a = 2.5", "`wires`, `a`: expected a whole number"),
        ("b = 3", "a = 3", "line 3, column 18: invalid TOML: duplicate key"),
        ("version = 1", "version = 2", "version 2"),
    ] {
        let message = Model::from_toml(&TOML.replace(old, new)).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    let message = Model::from_toml("[wires]\nq = 2\nsteps = [{ reset = \"q\" }]").unwrap_err().to_string();
    assert!(message.contains("move it above the line `[wires]`"), "{message}");
    assert!(Model::from_json(r#"{"wires": {"q": 2, "q": 3}}"#).unwrap_err().to_string().contains("duplicate key `q`"));
}

#[test]
fn arrays_are_found_beside_the_model_and_read_once() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
    write("x.npy", &array());
    write("two.npz", &archive(&["first", "second"]));
    write("sparse.npz", &archive(&["format", "shape", "data", "indices"]));
    write("model", b"tensors = { a = 'x.npy', b = './x.npy', c = 'two.npz:second' }");
    let model = Model::load(folder.path().join("model")).unwrap();
    let [a, b, c, direct] = ["a", "b", "c", "x.npy"].map(|name| model.tensor(name).unwrap());
    assert_eq!(a.storage_id(), b.storage_id());
    assert_eq!([c.entries(), direct.entries()], [Tensor::builtin("X").unwrap().entries(); 2]);
    assert!(model.tensor("two.npz:frist").unwrap_err().to_string().contains("did you mean `first`?"));
    assert_eq!(model.tensor("two.npz").unwrap_err().kind(), ErrorKind::UnknownName);
    assert_eq!(model.tensor("sparse.npz").unwrap_err().kind(), ErrorKind::Unsupported);
}

fn mutate(original: &[u8], rng: &mut fastrand::Rng) -> Vec<u8> {
    const TROUBLE: [&str; 12] =
        ["0", "-1", "99999999999999999999", "1e308", "nan", "[", "]", "\"", "π", "\n", "@", ","];
    let mut bytes = original.to_vec();
    for _ in 0..rng.usize(1..3) {
        let piece = |rng: &mut fastrand::Rng, length: usize| {
            let start = rng.usize(..=length);
            start..length.min(start + rng.usize(..6))
        };
        let replacement = match rng.usize(..4) {
            0 => vec![rng.u8(..)],
            1 => TROUBLE[rng.usize(..TROUBLE.len())].into(),
            2 => original[piece(rng, original.len())].to_vec(),
            _ => Vec::new(),
        };
        bytes.splice(piece(rng, bytes.len()), replacement);
    }
    bytes
}

#[test]
fn a_damaged_file_gives_an_answer_or_an_error_that_names_it() {
    type Reader = fn(&Path) -> Result<()>;
    let model: Reader = |path| Model::load(path).map(drop);
    let tensor: Reader = |path| Tensor::load(path).map(drop);
    let records: Reader = |path| Records::load(path)?.fit("y", 2, |_| 2).map(drop);
    let noise: Reader = |path| Model::from_qasm(QASM_2, &LoadOptions::new().noise(path)).map(drop);
    let network = br#"{"inputs": [["a", "b"], "b"], "output": ["a"], "size_dict": {"a": 2, "b": 3}}"#;
    let folder = tempfile::tempdir().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let cases = 300 * std::env::var("QFG_CASES").map_or(1, |factor| factor.parse::<usize>().unwrap());
    for (name, original, read) in [
        ("model.toml", TOML.as_bytes(), model),
        ("model.json", JSON.as_bytes(), model),
        ("two.qasm", QASM_2.as_bytes(), model),
        ("three.qasm", QASM_3.as_bytes(), model),
        ("classical.qasm", QASM_3_CLASSICAL.as_bytes(), model),
        ("expressions.toml", EXPRESSIONS.as_bytes(), model),
        ("noise.toml", NOISE.as_bytes(), noise),
        ("model.uai", b"MARKOV 2 2 3 2 1 0 2 1 0 2 .5 .5 6 1 2 3 4 5 6", model),
        ("model.evid", b"1\n2 0 1 1 2", |path| read_uai_evidence(path).map(drop)),
        ("network.json", network, |path| read_structure(path).map(drop)),
        ("array.npy", &array(), tensor),
        ("array.npz", &archive(&["only"]), tensor),
        ("records.npy", &array(), records),
        ("records.csv", b"a,y2\r\n0,1.0\r\n\r\n\"1\", # c\r\n", records),
        ("column.txt", b"y\n\n1\n", records),
        ("records.json", b"[[0, 1], [null, 1]]", records),
        ("strings.csv", b"n,Y\ns,-\n0,01\n1,\"1 0\"\n", records),
        ("strings.json", br#"["01", "1 1"]"#, records),
        ("reals.csv", b"t;v\n0;-1,5e-3\n1;2,25\n", |path| Records::load(path)?.fit_real("v", 2).map(drop)),
        ("counts.json", br#"{"0 1": 3, "0x2": 1.5}"#, |path| Counts::load(path)?.records(&[2, 2]).map(drop)),
        ("sparse.npz", &sparse_archive("<i2", &[2, 2], &[0, 1, 1, 0]), tensor),
    ] {
        let path = folder.path().join(name);
        fs::write(&path, original).unwrap();
        read(&path).unwrap_or_else(|error| panic!("{error}"));
        for _ in 0..cases {
            let damaged = mutate(original, &mut rng);
            fs::write(&path, &damaged).unwrap();
            let outcome = std::panic::catch_unwind(|| read(&path));
            if let Err(error) = outcome.unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&damaged))) {
                assert!(error.to_string().contains(name), "{error}");
            }
        }
    }
}
