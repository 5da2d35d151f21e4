use std::fs;

use super::calibration::{Race, best_tiles, overtaking_side, remember_in};
use super::cases::{MATRIX_PRODUCT, MATRIX_TIMES_VECTOR, VECTOR_TIMES_MATRIX};
use super::*;
use crate::backend::{Adapter, TuningFile, Variant};

fn timed(operation: &'static str, variant: Variant, seconds: f64) -> Row {
    let (shape, runner) = (String::new(), Runner::Variant(variant.to_string()));
    Row { operation, shape, runner, seconds, gigaflops: 0.0, gigabytes_per_second: 0.0, error: 0.0, agrees: true }
}

fn calibration(tiles: &[&str], least_worthwhile_product: Option<u64>) -> Calibration {
    Calibration { tiles: tiles.iter().map(|&name| name.into()).collect(), least_worthwhile_product }
}

#[test]
fn tiles_are_ranked_by_the_work_that_they_are_for() {
    let rows = [
        timed(MATRIX_PRODUCT, Variant::DIRECT, 10.0),
        timed(MATRIX_PRODUCT, Variant::PackedTiles, 11.0),
        timed(MATRIX_PRODUCT, Variant::SMALL_WORKGROUP_TILES, 5.0),
        timed(MATRIX_PRODUCT, Variant::RegisterTiles(4, 4), 4.0),
        timed(MATRIX_PRODUCT, Variant::RegisterTiles(1, 8), 1.0),
        timed(MATRIX_TIMES_VECTOR, Variant::DIRECT, 1.0),
        timed(MATRIX_TIMES_VECTOR, Variant::TreeSums, 0.1),
        timed(VECTOR_TIMES_MATRIX, Variant::DIRECT, 1.0),
        timed(VECTOR_TIMES_MATRIX, Variant::RegisterTiles(1, 8), 2.0),
    ];
    assert_eq!(best_tiles(&rows), ["register tiles 4x4", "workgroup tiles", "tree sums"]);
    let on_vectors = |variant, [along, across]: [f64; 2]| {
        [timed(MATRIX_TIMES_VECTOR, variant, along), timed(VECTOR_TIMES_MATRIX, variant, across)]
    };
    let rows = [
        on_vectors(Variant::DIRECT, [1.0, 1.0]),
        on_vectors(Variant::TreeSums, [9.0, 0.5]),
        on_vectors(Variant::RegisterTiles(1, 8), [1.1, 0.5]),
    ];
    assert_eq!(best_tiles(rows.as_flattened()), ["register tiles 1x8"]);
}

#[test]
fn one_lucky_race_is_not_overtaking() {
    let side = |wins: &[usize], last| {
        overtaking_side(|side| Ok(Race { gpu_wins: wins.contains(&side), is_last: side == last })).unwrap()
    };
    assert_eq!(side(&[32, 256, 512], 2048), Some(256));
    assert_eq!(side(&[64, 1024], 512), None);
    assert_eq!(side(&[512], 512), Some(512));
}

#[test]
fn what_is_measured_is_saved_and_used_unless_a_kernel_is_wrong() {
    let (folder, gpu) = (tempfile::tempdir().unwrap(), Gpu::new().unwrap());
    let path = folder.path().join("new/tuning.json");
    let reopened = || gpu.clone().remembering(&TuningFile::read(&path));
    assert_eq!(reopened().least_worthwhile_product(Precision::F32), 0.0);

    let settings = Settings { size: 16, time_per_row: Duration::ZERO };
    let mut rows = run(&reopened(), Precision::F32, &settings).unwrap();
    assert!(rows.iter().any(|row| row.operation == "sparse evolution"));
    let measured = calibrate(&gpu, Precision::F32, &settings, &rows).unwrap();
    remember_in(&path, gpu.adapter(), &[(Precision::F32, measured.clone())]).unwrap();
    assert_eq!(TuningFile::read(&path).get(gpu.adapter(), Precision::F32), Some(measured));

    let single = calibration(&["register tiles 9x9", "tree sums", "tree sums", "register tiles 2x4"], Some(4096));
    remember_in(&path, gpu.adapter(), &[(Precision::F32, single), (Precision::F64, calibration(&[], None))]).unwrap();
    let tiles = |precision| reopened().tuning(precision).tiles().collect::<Vec<_>>();
    assert_eq!(tiles(Precision::F32), [Variant::TreeSums, Variant::RegisterTiles(2, 4)]);
    assert_eq!(tiles(Precision::F64), []);
    let least = [Precision::F32, Precision::F64].map(|precision| reopened().least_worthwhile_product(precision));
    assert_eq!(least, [4096.0, f64::INFINITY]);

    rows[1].agrees = false;
    let error = calibrate(&gpu, Precision::F32, &settings, &rows).unwrap_err();
    assert!(error.to_string().contains("matrix product in f32 (gpu) disagrees"), "{error}");
}

fn adapter(driver: &str) -> Adapter {
    let (name, api, driver) = ("A".into(), "Vulkan".into(), driver.into());
    Adapter { name, api, driver, hardware: true, supports_f64: true, largest_binding: 1 << 27 }
}

#[test]
fn other_entries_and_newer_files_are_kept_and_damaged_ones_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tuning.json");
    let save = |driver, least| remember_in(&path, &adapter(driver), &[(Precision::F32, calibration(&[], Some(least)))]);
    let saved = |driver| TuningFile::read(&path).get(&adapter(driver), Precision::F32)?.least_worthwhile_product;
    [("1", 10), ("2", 20), ("1", 11)].into_iter().for_each(|(driver, least)| save(driver, least).unwrap());
    assert_eq!([saved("1"), saved("2"), saved("3")], [Some(11), Some(20), None]);

    let good = fs::read_to_string(&path).unwrap();
    fs::write(&path, good.replace("11", "-11")).unwrap();
    assert_eq!([saved("1"), saved("2")], [None, Some(20)]);

    let newer = good.replace("\"version\": 1", "\"version\": 2");
    fs::write(&path, &newer).unwrap();
    assert_eq!((saved("1"), save("1", 12).unwrap_err().kind()), (None, ErrorKind::Unsupported));
    assert_eq!(fs::read_to_string(&path).unwrap(), newer);

    for damaged in [&good[..good.len() / 2], "", "7", &"[".repeat(100_000), r#"{"version": 1, "entries": [3, []]}"#] {
        fs::write(&path, damaged).unwrap();
        assert_eq!(saved("1"), None);
        save("1", 13).unwrap();
        assert_eq!(saved("1"), Some(13));
    }
}
