//! Records as people save them.

use approx::assert_abs_diff_eq;

use crate::support::{Folder, numbers};

const COIN: &str = "steps = [{ repeat = 3, steps = [{ draw = [0.9, 0.1], to = 'y' }] }]";

#[test]
fn bit_strings_and_loose_headers_are_read() {
    for (name, text, ones) in [
        ("y.txt", "011\n000\n111\n", &[2, 0, 3][..]),
        ("y.txt", "000\r\n001\r\n001\r\n", &[0, 1, 1]),
        ("y.txt", "# shots\n0 01\n1 10\n", &[1, 2]),
        ("y.csv", "shot,y\n0,\"011\"\n1,\"100\"\n", &[2, 1]),
        ("y.csv", "run,y\nfirst,011\nsecond,100\n", &[2, 1]),
        ("y.csv", "run,y\nfirst,011\n2,100", &[2, 1]),
        ("y.csv", "Model,Scope\nPoints,1000\n1\n0\n1\n", &[2]),
        ("y.csv", "Model,Scope\nPoints,1000\nt,y\n0,1\n1,0\n2,1\n", &[2]),
        ("y.csv", "011,100", &[2, 1]),
        ("y.json", r#"["0 11", "1 00"]"#, &[2, 1]),
        ("y.csv", "TIME,Y\n0.0,1\n0.5,0\n1.0,1\n", &[2]),
        ("y.csv", "time,y\nus,counts\n0.0,1\n0.5,0\n1.0,1\n", &[2]),
        ("y.csv", "time (us);y (counts)\n0,0;1\n0,5;0\n1,0;1\n", &[2]),
    ] {
        let found = Folder::new()
            .with("coin.toml", COIN)
            .with(name, text)
            .json(&format!("likelihood coin.toml --record y={name}"));
        let wanted: Vec<f64> =
            ones.iter().map(|&ones| f64::from(3 - ones) * 0.9f64.log10() - f64::from(ones)).collect();
        assert_abs_diff_eq!(numbers(&found["log10_evidence"])[..], wanted[..], epsilon = 1e-12);
    }
    let long = Folder::new().with("coin.toml", COIN.replace('3', "100000")).with("y.txt", "1".repeat(100_000));
    assert_abs_diff_eq!(
        numbers(&long.json("likelihood coin.toml --record y=y.txt")["log10_evidence"])[0],
        -1e5,
        epsilon = 1e-6
    );
}

#[test]
fn bit_strings_of_the_wrong_length_are_refused() {
    for (text, words) in [("0110\n0001\n", ["4 bits", "3 times"]), ("011\n11\n", ["row 2", "leading zeros"])] {
        Folder::new().with("coin.toml", COIN).with("y.txt", text).refuses(
            "likelihood coin.toml --record y=y.txt",
            1,
            &words,
        );
    }
}

#[test]
fn a_comma_in_quotes_is_a_decimal_mark() {
    let model = "steps = [{ repeat = 3, steps = [{ normal = 0, sigma = 1, to = 'v' }] }]";
    let of_squares = |sum: f64| -0.5 * (sum + 3.0 * std::f64::consts::TAU.ln()) / std::f64::consts::LN_10;
    for (text, squares) in [
        ("\"0,5\",\"-1,5\",\"2,0\"\n1,\"2,5\",3\n", &[6.5, 16.25][..]),
        ("v\n\"0,5\"\n\"-1,5\"\n2\n", &[6.5]),
        ("\"time, s\",v\n\"0,1\",\"0,5\"\n\"0,2\",\"-1,5\"\n\"0,3\",2\n", &[6.5]),
    ] {
        let found = Folder::new().with("m.toml", model).with("v.csv", text).json("likelihood m.toml --record v=v.csv");
        let wanted: Vec<f64> = squares.iter().copied().map(of_squares).collect();
        assert_abs_diff_eq!(numbers(&found["log10_evidence"])[..], wanted[..], epsilon = 1e-12);
    }
}

#[test]
fn a_value_that_looks_like_bits_gets_a_note() {
    let folder = Folder::new().with("c.qasm", "qubit[4] q; bit[4] c; h q; c = measure q;");
    assert!(folder.json("likelihood c.qasm --given c=0010")["notes"][0].as_str().unwrap().contains("`c=2`"));
    assert!(folder.json("likelihood c.qasm --given c=10")["notes"].is_null());
    folder.refuses("likelihood c.qasm --given c=0110", 1, &["does not fit", "`c=6`"]);
}

#[test]
fn soft_weights_may_end_in_a_separator() {
    let folder = Folder::new().with("coin.toml", COIN).with("w.csv", "1;0;\r\n0;0,5;\r\n1;1;\r\n");
    let found = folder.json("likelihood coin.toml --soft y=w.csv");
    assert_abs_diff_eq!(numbers(&found["log10_evidence"])[0], (0.9 * 0.05f64).log10(), epsilon = 1e-12);
}

#[test]
fn signs_and_records_without_values_get_a_note() {
    for (text, words) in [
        ("1,-1,1", Some("only 1 and −1")),
        ("-1,-1,-1", Some("in the record are unknown")),
        ("0,1,0\nNaN,NaN,NaN\n1,1,0", Some("in record 2 are unknown")),
        ("1,NaN,1", None),
        ("1,-1,0", None),
    ] {
        let folder = Folder::new().with("coin.toml", COIN).with("y.csv", text);
        for command in ["likelihood", "check"] {
            let notes = &folder.json(&format!("{command} coin.toml --record y=y.csv"))["notes"];
            assert!(
                words.map_or(notes.is_null(), |words| notes[0].as_str().unwrap().contains(words)),
                "{text}: {notes}"
            );
        }
    }
}

#[test]
fn a_plot_of_marginals_shows_every_value_and_stays_small() {
    let walk = "wires = { c = 12 }
        steps = [{ repeat = 10000, steps = [{ unitary = 'exp(0.1j * Jx[c])' }, { measure = 'c', to = 'y' }, { draw = [0.5, 0.5], to = 'b' }] }]";
    let folder = Folder::new().with("walk.toml", walk);
    folder.text("marginals walk.toml --out p.npy --plot p.svg");
    let picture = folder.read("p.svg");
    assert!(picture.contains("crispEdges") && picture.contains("the mean and the range of each 16 values"));
    assert!(picture.len() < 300_000);
}
