use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const COLUMNS: [Column; 3] =
    [Column::text("tx"), Column::number("tx_antenna").optional(), Column::number("cfo_hz")];

fn read(text: &str) -> Result<Vec<(String, usize, f64)>, String> {
    let rows = || {
        let mut table = Table::parse("t.csv".into(), text, &COLUMNS)?;
        let mut rows = Vec::new();
        while let Some(row) = table.next_row()? {
            rows.push((row.text(0)?.to_owned(), row.index(1)?, row.number(2)?));
        }
        anyhow::Ok(rows)
    };
    rows().map_err(|error| format!("{error:#}"))
}

#[test]
fn every_way_of_saving_gives_the_clean_rows() {
    for text in [
        "tx,tx_antenna,cfo_hz\na,0,1.204\nb,1,-2500.5\n",
        "sep=;\nTX;Tx Antenna;CFO (Hz)\na;0;1,204\nb;1;-2.500,5",
        "Links of tx and cfo_hz, May\n\ncfo_hz\ttx\ttx_antenna\tnote\n1.204\ta\t0\n\t\t\n-2500.5\tb\t1.0\tx\n",
        " tx , tx_antenna , cfo_hz ,\n \"a\" , 0 , 1.204 ,\n# note, here\ntx,tx_antenna,cfo_hz\nb,1,\"-2,500.5\"\n",
        "# tx,tx_antenna,cfo_hz\na,0,\"1,204\"\nb,1,\"-2500,5\"\n",
        "tx   tx_antenna  cfo_hz\na    0   1.204\nb    1   -2.5005kHz\n",
    ] {
        assert_eq!(read(text), Ok(vec![("a".into(), 0, 1.204), ("b".into(), 1, -2500.5)]), "{text}");
    }
}

#[test]
fn what_is_unclear_is_refused_with_its_line_and_cause() {
    for (text, cause) in [
        ("\n", "empty"),
        ("a,0,1\n", "no header"),
        ("tx,tx_antena,cfo_hz\n", "did you mean `tx_antenna`"),
        ("tx,tx_ant,cfo_hz\n", "did you mean `tx_antenna`"),
        ("tx,offset\n", "line 1: the header has no `cfo_hz`"),
        ("tx,cfo_hz,CFO_HZ\n", "two `cfo_hz`"),
        ("title\ntx;cfo_hz\n\n\na;1.204\n", "line 5: cfo_hz `1.204` is ambiguous"),
        ("tx,cfo_hz\na,\"1,204\"\n", "ambiguous"),
        ("tx;cfo_hz\na;0,5\nb;0.5\nc;1,204\n", "line 4: cfo_hz `1,204` is ambiguous"),
        ("tx,cfo_hz\na,1,5\n", "line 2: 3 cell(s)"),
        ("tx,cfo_hz\na,NaN\n", "not a finite number"),
        ("tx,cfo_hz\n,1\n", "tx is empty"),
        ("tx,tx_antenna,cfo_hz\na,-1,1\n", "whole number"),
        ("tx,cfo_hz,note\na,1,\"x\nb,2,y\n", "never closed"),
    ] {
        let message = read(text).unwrap_err();
        assert!(message.starts_with("t.csv") && message.contains(cause), "{text}: {message}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn what_a_csv_writer_saves_comes_back(
        rows in prop::collection::vec(("[a-z<\"=,;é]{1,8}", 0..16usize, -1e6..1e6f64), 0..8),
        delimiter in prop::sample::select(&b",;\t"[..]),
        mark in "[.,]",
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
        writer.write_record(["CFO_HZ", "tx", "tx_antenna"]).unwrap();
        for (name, antenna, cfo) in &rows {
            writer.write_record([&cfo.to_string().replace('.', &mark), name, &antenna.to_string()]).unwrap();
        }
        prop_assert_eq!(read(&String::from_utf8(writer.into_inner().unwrap()).unwrap()), Ok(rows));
    }

    #[test]
    fn any_body_gives_finite_numbers_or_a_line(body in "[a0-9.,;\"# é\n-]{0,40}") {
        match read(&format!("tx,cfo_hz\n{body}")) {
            Ok(rows) => prop_assert!(rows.iter().all(|row| row.2.is_finite())),
            Err(message) => prop_assert!(message.starts_with("t.csv, line"), "{}", message),
        }
    }
}
