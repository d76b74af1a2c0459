//! `cfosync solve`

use std::fmt::Write;

use serde_json::{Value, json};

use crate::support::{Run, cfosync, run, test_data};

const HEADER: &str = "tx,rx,cfo_hz,sigma_hz\n";

fn solve(table: &str, flags: &[&str]) -> Run {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("links.csv");
    std::fs::write(&path, table).unwrap();
    run(cfosync().arg("solve").arg(path).args(["--reference", "a"]).args(flags))
}

fn numbers(result: &Value, name: &str, field: &str) -> Vec<f64> {
    let node = result["nodes"].as_array().unwrap().iter().find(|node| node["name"] == name).unwrap();
    node[field].as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CFOSYNC_TEST_DATA")]
fn all_solvers_match_the_independently_solved_table() {
    let expected: Value =
        serde_json::from_slice(&std::fs::read(test_data("vectors/links-solved.json")).unwrap()).unwrap();
    for (solver, offset_tolerance, sigma_ratios) in
        [("central", 1e-6, 0.99999..1.00001), ("bp", 1e-4, 0.0..1.00001), ("fast", 1e-4, 0.7..1.5)]
    {
        let flags = ["--reference", "n0", "--json", "--solver", solver];
        let result = run(cfosync().arg("solve").arg(test_data("vectors/links.csv")).args(flags)).json();
        assert_eq!((&result["converged"], &result["rejected"]), (&json!(true), &json!([])));
        for node in expected["nodes"].as_array().unwrap() {
            let name = node["name"].as_str().unwrap();
            let both = |field| numbers(&result, name, field).into_iter().zip(numbers(&expected, name, field));
            assert_eq!(
                numbers(&result, name, "offset_hz").len(),
                numbers(&expected, name, "offset_hz").len()
            );
            assert!(
                both("offset_hz").all(|(ours, theirs)| (ours - theirs).abs() < offset_tolerance),
                "{solver} {name}"
            );
            assert!(
                both("sigma_hz")
                    .all(|(ours, theirs)| ours == theirs || sigma_ratios.contains(&(ours / theirs))),
                "{solver} {name}"
            );
        }
    }
}

#[test]
fn offsets_are_transmitter_minus_receiver() {
    let table = format!("{HEADER}a,b,-100,0.3\nc,b,20,0.4\n");
    let result = solve(&table, &["--json"]).json();
    assert_eq!((&result["reference"], &result["solver"]), (&json!("a"), &json!("fast")));
    assert_eq!(numbers(&result, "a", "offset_hz"), [0.0]);
    assert_eq!(numbers(&result, "c", "offset_hz"), [120.0]);
    assert!((numbers(&result, "c", "sigma_hz")[0] - 0.5).abs() < 1e-9);
    let table = solve(&table, &[]).stdout;
    assert!(table.lines().any(|line| line.split_whitespace().eq(["c", "0", "+120.00", "0.50"])), "{table}");
}

#[test]
fn nodes_are_sorted_and_the_order_of_rows_does_not_matter() {
    let mut rows = ["n10,a,5,1", "n2,a,3,2", "n10,n2,1,1", "n10,a,6,3"];
    let forward = solve(&format!("{HEADER}{}\n", rows.join("\n")), &["--json"]).json();
    rows.reverse();
    assert_eq!(solve(&format!("{HEADER}{}\n", rows.join("\n")), &["--json"]).json(), forward);
    assert_eq!((&forward["nodes"][1]["name"], &forward["nodes"][2]["name"]), (&json!("n2"), &json!("n10")));
}

#[test]
fn what_has_no_path_is_null_and_exits_1() {
    let table = "tx,tx_antenna,rx,rx_antenna,cfo_hz,sigma_hz\na,0,b,1,5,1\nc,0,d,0,7,1\n";
    for solver in ["fast", "bp", "central"] {
        let ran = solve(table, &["--json", "--solver", solver]);
        assert_eq!(ran.status, Some(1));
        assert!(ran.stderr.contains("no path") && ran.stderr.contains("b antenna 0, c, d"), "{ran:?}");
        let nodes = &ran.json_lines()[0]["nodes"];
        assert_eq!((&nodes[1]["offset_hz"], &nodes[2]["sigma_hz"]), (&json!([null, -5.0]), &json!([null])));
        assert_eq!(solve(table, &["--solver", solver, "--rounds", "1"]).status, Some(1));
    }
}

#[test]
fn news_travels_one_hop_a_round() {
    for solver in ["fast", "bp"] {
        let result = solve(
            &format!("{HEADER}b,a,1,1\nc,b,1,1\nd,c,1,1\n"),
            &["--json", "--rounds", "2", "--solver", solver],
        )
        .json();
        assert_eq!((&result["rounds"], &result["converged"]), (&json!(2), &json!(false)));
        assert!((numbers(&result, "c", "offset_hz")[0] - 2.0).abs() < 1e-9);
        assert_eq!(result["nodes"][3]["offset_hz"], json!([null]));
    }
}

#[test]
fn a_wrong_link_is_named_by_fast_and_warned_of_by_central() {
    let mut table = HEADER.to_string();
    for (tx, rx) in (0..5).flat_map(|rx| (rx + 1..5).map(move |tx| (tx, rx))) {
        let cfo = 10 * (tx - rx) + if (tx, rx) == (3, 1) { 500 } else { 0 };
        writeln!(table, "{},{},{cfo},1", &"abcde"[tx..=tx], &"abcde"[rx..=rx]).unwrap();
    }
    let result = solve(&table, &["--json"]).json();
    assert_eq!(result["rejected"], json!([{"tx": "d", "rx": "b"}]));
    assert!((numbers(&result, "d", "offset_hz")[0] - 30.0).abs() < 1e-3);
    assert!(solve(&table, &["--solver", "central"]).stderr.contains("link d -> b is 300 sigma from the fit"));
}

#[test]
fn a_triangle_that_disagrees_is_doubtful() {
    let ran = solve(&format!("{HEADER}b,a,10,1\nc,a,20,1\nc,b,1000,1\n"), &["--json"]);
    assert!(ran.stderr.contains("no majority"), "{ran:?}");
    assert!(numbers(&ran.json(), "c", "sigma_hz")[0] > 500.0);
}

#[test]
fn bad_tables_are_refused_with_line_and_cause() {
    for (rows, words) in [
        ("", &["no links"][..]),
        ("a,b,1,0\n", &["line 2", "sigma_hz", "above 0"]),
        ("a,b,1,1\nb,b,1,1\n", &["line 3", "both `b`"]),
        ("a,b,nan,1\n", &["line 2", "cfo_hz"]),
        ("a,b,1e300,1\n", &["line 2", "1e15"]),
        ("A,b,1,1\n", &["reference `a`", "`A`"]),
    ] {
        solve(&format!("{HEADER}{rows}"), &[]).assert_refused(words);
    }
    solve("tx,tx_antenna,rx,rx_antenna,cfo_hz,sigma_hz\na,4000000000,b,0,1,1\n", &[])
        .assert_refused(&["line 2", "limit"]);
}
