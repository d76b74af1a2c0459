use serde_json::{Value, json};

use super::*;

fn meta(mut global: Value, captures: Value) -> String {
    global.as_object_mut().unwrap().entry("core:datatype").or_insert("ci16_le".into());
    json!({"global": global, "captures": captures, "annotations": []}).to_string()
}

fn plain_meta() -> String {
    meta(json!({"core:sample_rate": 1e6}), json!([]))
}

fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, *bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn a_pair_opens_by_either_file_or_its_stem() {
    let scratch = Scratch::new();
    scratch.put("a.1.sigmf-meta", format!("\u{feff}{}", meta(json!({"core:num_channels": 3}), Value::Null)));
    scratch.put("a.1.sigmf-data", counting(0..6));
    for name in ["a.1.sigmf-meta", "a.1.sigmf-data", "a.1"] {
        let read = read(&scratch.path(name)).unwrap();
        assert_eq!((read.counts, read.metadata.rate), (vec![vec![0, 3], vec![1, 4], vec![2, 5]], None));
    }
}

#[test]
fn a_new_centre_or_a_jump_in_the_index_is_a_gap() {
    let scratch = Scratch::new();
    let captures = json!([
        {"core:sample_start": 1000, "core:frequency": 1e9, "core:global_index": 5000},
        {"core:sample_start": 1010, "core:frequency": 1e9, "core:global_index": 5010},
        {"core:sample_start": 1020, "core:global_index": 5027},
        {"core:sample_start": 1030, "core:frequency": 2e9},
        {"core:sample_start": 9000, "core:frequency": 3e9},
    ]);
    scratch.put("a.sigmf-data", counting(0..40));
    let read = read(&scratch.put("a.sigmf-meta", meta(json!({"core:offset": 1000}), captures))).unwrap();
    assert_eq!((read.counts, read.gaps), (vec![Vec::from_iter(0..40)], vec![20, 30]));
    let captures: Vec<_> =
        read.metadata.captures.iter().map(|c| (c.carrier_hz.unwrap(), c.lost_samples)).collect();
    assert_eq!(captures, [(1e9, 0), (1e9, 0), (1e9, 7), (2e9, 0)]);
    assert!(read.warnings.contains("truncated"));
}

fn non_conforming() -> (String, Vec<u8>) {
    let captures = json!([
        {"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 2},
        {"core:sample_start": 4, "core:header_bytes": 3},
        {"core:sample_start": 50, "core:header_bytes": 9},
    ]);
    let data = [vec![0xee; 5], counting(0..4), vec![0xee; 3], counting(4..7), vec![0xee; 6]].concat();
    (meta(json!({"core:dataset": "b.dat", "core:trailing_bytes": 6}), captures), data)
}

#[test]
fn header_and_trailing_bytes_are_passed_over() {
    let (scratch, (meta, data)) = (Scratch::new(), non_conforming());
    let data = scratch.put("b.dat", data);
    let read = read(&scratch.put("a.sigmf-meta", meta)).unwrap();
    assert_eq!((read.counts, read.gaps), (vec![Vec::from_iter(0..7)], vec![]));
    assert!(read.metadata.files.contains(&data));
}

#[test]
fn a_collection_gives_its_channels_in_the_listed_order() {
    let scratch = Scratch::new();
    let collection =
        json!({"collection": {"core:streams": [{"name": "b", "hash": ""}, ["a", ""]]}}).to_string();
    let with_gap = meta(json!({}), json!([{"core:sample_start": 1, "core:global_index": 9}]));
    let (a, b, plain) = (counting(0..3), counting(10..12), plain_meta());
    let files = [
        ("a.sigmf-meta", with_gap.as_bytes()),
        ("a.sigmf-data", &a),
        ("b.sigmf-meta", plain.as_bytes()),
        ("b.sigmf-data", &b),
        ("all.sigmf-collection", collection.as_bytes()),
    ];
    files.iter().for_each(|(name, bytes)| drop(scratch.put(name, bytes)));
    let nested =
        files.map(
            |(name, _)| if name.starts_with("all") { name.into() } else { format!("{}/{name}", &name[..1]) },
        );
    let members: Vec<_> = nested.iter().zip(files).map(|(name, (_, bytes))| (name.as_str(), bytes)).collect();
    for path in [scratch.path("all.sigmf-collection"), scratch.put("all.sigmf", tar(&members))] {
        let read = read(&path).unwrap();
        assert_eq!((read.counts, read.gaps), (vec![vec![10, 11], vec![0, 1]], vec![1]));
        assert!(read.warnings.contains("differ in length"));
    }
}

fn archive_of_two() -> Vec<u8> {
    let meta = plain_meta();
    tar(&[
        ("x/a.sigmf-meta", meta.as_bytes()),
        ("x/._a.sigmf-meta", b"macOS"),
        ("x/a.sigmf-data", &counting(0..2)),
        ("b.sigmf-data", &counting(5..205)),
        ("b.sigmf-meta", meta.as_bytes()),
    ])
}

#[test]
fn one_recording_of_several_must_be_named() {
    let scratch = Scratch::new();
    let path = scratch.put("two.sigmf", archive_of_two());
    assert_refused(&path, "two.sigmf/x/a");
    assert_eq!(read(&path.join("a")).unwrap().counts, [[0, 1]]);
    assert_eq!(read(&path.join("b.sigmf-meta")).unwrap().counts, [Vec::from_iter(5..205)]);
    assert_refused(&scratch.put("cut.sigmf", &archive_of_two()[..3700]), "truncated");
}

#[test]
fn bad_metadata_is_refused_with_the_cause() {
    let scratch = Scratch::new();
    assert_refused(&scratch.put("lone.sigmf-meta", plain_meta()), "data file lone.sigmf-data");
    assert_refused(&scratch.put("a.sigmf-data", counting(0..6)), "metadata file a.sigmf-meta");
    assert_refused(&scratch.put("a.sigmf-meta", &plain_meta()[..30]), "truncated");
    assert_refused(&scratch.put("a.sigmf-meta", "[".repeat(100_000)), "not valid JSON");
    for (global, cause) in [
        (json!({"core:datatype": "ri16_le"}), "real-valued"),
        (json!({"core:datatype": "cf16_le"}), "core:datatype"),
        (json!({"core:num_channels": 0}), "limit"),
        (json!({"core:num_channels": 4e12}), "limit"),
        (json!({"core:num_channels": 4}), "truncated"),
        (json!({"core:sample_rate": "fast"}), "core:sample_rate"),
        (json!({"core:metadata_only": true}), "metadata only"),
        (json!({"core:dataset": "../x"}), "same folder"),
    ] {
        assert_refused(&scratch.put("a.sigmf-meta", meta(global, json!([]))), cause);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damaged_metadata_never_yields_more_samples_than_bytes(meta in damaged(non_conforming().0.into_bytes())) {
        let (scratch, data) = (Scratch::new(), non_conforming().1);
        scratch.put("b.dat", &data);
        if let Ok(read) = read(&scratch.put("a.sigmf-meta", meta)) {
            prop_assert!(read.counts[0].len() * read.metadata.format.sample_bytes() <= data.len());
        }
    }

    #[test]
    fn a_damaged_archive_gives_the_right_length_or_an_error(archive in damaged(archive_of_two())) {
        if let Ok(read) = read(&Scratch::new().put("two.sigmf", archive).join("b")) {
            prop_assert_eq!(read.counts[0].len(), 200);
        }
    }
}
