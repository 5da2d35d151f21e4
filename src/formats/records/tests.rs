use super::*;
use crate::formats::npy::encode_header;
use crate::model::RecordRow;

/// The number of records and their values, for a name with three values.
fn fit(file: &str, text: &str, writes: usize) -> Result<(usize, Vec<i32>)> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(file), text).unwrap();
    let table = Records::load(folder.path().join(file))?.fit("y", writes, |_| 3)?;
    Ok((table.rows, table.values().to_vec()))
}

#[test]
fn one_record_reads_the_same_however_it_is_saved() {
    for text in [
        "1,0,,2",
        "1; 0; -1; 2\r\n",
        "1\t0\t\t2\n",
        "  1  0 NaN   2 \n\n",
        "1,0;0,0;;2,0\n",
        "\"1\",\"0\",\"\",\"2\",\n",
        "1, 0, #N/A, 2 # the last, at last\n",
        "\u{feff}Run 7\n\ny\n1\n0\nNA\n2\n",
        "# a comment\n1.000e+00\n0.000e+00\n# another\n-1.000e+00\n2.000e+00",
        "1\n0\n\n2\n",
        "1\n0\n\n2\n\n\n",
        "\n1\n\n0\n\n-1\n\n2\n\n",
        "1,\n0,\n,\n2,\n",
        ",y\n0,1\n1,0\n2,\n3,2\n",
        "Run 7,,\n,,\nt,y,note\n0.5,1,\n1.5,0,\"a, b\"\n2.5,,\n3.5,2,\n",
        "[1, false, null, 2.0]",
        "[[1], [0], [NaN], [2]]\n",
    ] {
        assert_eq!(fit("y.txt", text, 4).unwrap(), (1, vec![1, 0, -1, 2]), "{text:?}");
    }
}

#[test]
fn the_length_decides_what_blank_lines_are() {
    assert_eq!(fit("y.csv", "y\n\n1\n2\n\n", 4).unwrap().1, [-1, 1, 2, -1]);
    assert_eq!(fit("y.csv", "y\n\n1\n2\n\n", 2).unwrap().1, [1, 2]);
    assert!(fit("y.csv", "y\n\n1\n2\n\n", 3).unwrap_err().to_string().contains("2 values and 2 blank lines"));
    assert_eq!(fit("y.csv", "1\n2\n\n", 1).unwrap(), (2, vec![1, 2]));
    assert!(fit("y.csv", "1\n\n2\n", 1).is_err());
}

#[test]
fn a_table_is_a_batch() {
    for (file, text) in [("y.csv", "a,b\n0,1\n\n2,\n"), ("y.json", "[[0, 1], [2, -1]]")] {
        assert_eq!(fit(file, text, 2).unwrap(), (2, vec![0, 1, 2, -1]));
    }
}

#[test]
fn errors_point_where_an_editor_would() {
    for (text, writes, place) in [
        ("title\n\n0,1\n# note\n2,3\n", 2, "row 5, column 2"),
        ("y\n0\n\n7\n", 3, "row 4, column 1"),
        ("0,1,0\n1,1\n", 3, "row 2, column 3"),
        ("O,1,0\n1,1,1\n", 3, "row 1, column 1"),
        ("a,b\n0,1\n1,x\n", 2, "row 3, column 2"),
        ("0.5\n1\n", 1, "row 1, column 1"),
        ("0 1 1e99\n", 3, "row 1, column 3"),
        ("0;1,000\n", 2, "row 1, column 2"),
        ("0,1,0,1\n", 3, "row 1, column 4"),
        ("[[0, 1], [1, x]]", 2, "row 2, column 2"),
    ] {
        assert_eq!(fit("y.txt", text, writes).unwrap_err().place(), Some(place), "{text:?}");
    }
}

#[test]
fn broken_json_is_refused() {
    for text in ["", "[]", "[[]]", "[0, 1", "[0 1]", "[0,, 1]", "[0, [1]]", "[[0], 1]", "[[[0, 1]]]", "[0, 1] 1", "{}"]
    {
        assert!(fit("y.json", text, 2).is_err(), "{text:?}");
    }
}

#[test]
fn a_line_may_be_longer_than_any_buffer() {
    assert_eq!(fit("y.csv", &"2.0,".repeat(50_000), 50_000).unwrap(), (1, vec![2; 50_000]));
}

#[test]
fn each_write_has_its_own_alphabet() {
    let fits = |values: [usize; 2]| Records::new(values.map(Some)).fit("y", 2, |write| 2 + write).is_ok();
    assert!(fits([1, 2]) && !fits([2, 1]) && !fits([0, usize::MAX]));
    assert!(Records::batch([vec![None], vec![None, None]]).is_err());
}

#[test]
fn short_json_records_are_padded_if_the_longest_is_whole() {
    let text = "[[0], [1, null, 2], [], [2, 2]]";
    assert_eq!(fit("y.json", text, 3).unwrap(), (4, vec![0, -1, -1, 1, -1, 2, -1, -1, -1, 2, 2, -1]));
    for writes in [1, 2, 4] {
        assert_eq!(fit("y.json", text, writes).unwrap_err().place(), Some("row 2, column 2"));
    }
    assert_eq!(fit("y.json", "[[0], [1, 3]]", 2).unwrap_err().place(), Some("row 2, column 2"));
    let padded = Records::padded([vec![Some(1)], vec![], vec![None, Some(2)]]);
    assert_eq!(padded.fit("y", 2, |_| 3).unwrap().values().to_vec(), [1, -1, -1, -1, -1, 2]);
}

#[test]
fn arrays_of_bytes_read_the_same_copied_or_mapped() {
    let folder = tempfile::tempdir().unwrap();
    for rows in [2, 1 << 20] {
        for (number, (dtype, bytes, wanted)) in [
            ("|i1", [0, 127, 0x80, 0xff], [0, 127, -1, -1]),
            ("|u1", [0, 127, 3, 1], [0, 127, 3, 1]),
            ("|u1", [0, 128, 255, 1], [0, 128, 255, 1]),
            ("|b1", [0, 1, 2, 0xff], [0, 1, 1, 1]),
        ]
        .into_iter()
        .enumerate()
        {
            let path = folder.path().join(format!("{rows}-{number}.npy"));
            std::fs::write(&path, [encode_header(dtype, &[rows, 4]), bytes.repeat(rows)].concat()).unwrap();
            let table = Records::load(&path).unwrap().fit("y", 4, |_| 256).unwrap();
            assert_eq!(table.rows, rows);
            assert_eq!(table.row(rows - 1).to_vec(), wanted);
            assert_eq!(table.may_have_gaps(), wanted.contains(&-1));
            assert_eq!(matches!(table.row(0), RecordRow::Broad(_)), wanted.contains(&255));
        }
    }
}
