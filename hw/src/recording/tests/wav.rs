use std::io::{Seek, SeekFrom, Write};

use super::*;

fn sized(id: &[u8; 4], size: u32, body: &[u8]) -> Vec<u8> {
    [id, &size.to_le_bytes(), body].concat()
}

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [sized(id, body.len() as u32, body), vec![0; body.len() % 2]].concat()
}

fn fmt(tag: u16, tracks: u16, bits: u16) -> Vec<u8> {
    let fields = [tag, tracks, 48_000, 0, 0, 0, tracks * bits / 8, bits];
    chunk(b"fmt ", fields.map(u16::to_le_bytes).as_flattened())
}

fn riff(magic: &[u8; 4], chunks: &[Vec<u8>]) -> Vec<u8> {
    [sized(magic, 0, b"WAVE"), chunks.concat()].concat()
}

fn binary_auxi(carrier_hz: u32) -> Vec<u8> {
    let mut body = vec![0; 164];
    body[..2].copy_from_slice(&2024u16.to_le_bytes());
    body[32..36].copy_from_slice(&carrier_hz.to_le_bytes());
    chunk(b"auxi", &body)
}

/// Files that all hold samples 0 to 99, and a word of the warning that each should draw.
fn layouts() -> Vec<(Vec<u8>, &'static str)> {
    let (pcm, all) = (|| fmt(1, 2, 16), counting(0..100));
    let kiwi = |range| [chunk(b"kiwi", &[9; 10]), chunk(b"data", &counting(range))].concat();
    let ds64 = |size: u64| chunk(b"ds64", &[0, size, 0, 0].map(u64::to_le_bytes).as_flattened()[..28]);
    let list = || chunk(b"LIST", b"INFOx");
    vec![
        (riff(b"RIFF", &[list(), pcm(), chunk(b"data", &all), list()]), ""),
        (
            riff(
                b"RIFF",
                &[pcm(), sized(b"note", 3, b"odd"), chunk(b"data", &all), b"TAG of ID3v1".to_vec()],
            ),
            "",
        ),
        (riff(b"RIFF", &[pcm(), kiwi(0..40), kiwi(40..41), kiwi(41..100)]), ""),
        (riff(b"RF64", &[ds64(400), pcm(), sized(b"data", u32::MAX, &all), list()]), ""),
        (riff(b"RF64", &[ds64(0), pcm(), sized(b"data", u32::MAX, &all)]), "unfinished"),
        (riff(b"RIFF", &[pcm(), sized(b"data", 0, &all)]), "unfinished"),
        (riff(b"RIFF", &[pcm(), sized(b"data", 40, &all)]), "unfinished"),
        (riff(b"RIFF", &[pcm(), sized(b"data", 4000, &all), vec![1]]), "truncated"),
    ]
}

#[test]
fn every_layout_gives_all_its_samples() {
    let scratch = Scratch::new();
    for (index, (file, warning)) in layouts().into_iter().enumerate() {
        let read = read(&scratch.put("named.bin", file)).unwrap();
        assert_eq!(read.counts, [Vec::from_iter(0..100)], "layout {index}");
        assert_eq!(read.metadata.rate_hz(), Some(48e3));
        assert!(
            read.warnings.contains(warning) && read.warnings.is_empty() == warning.is_empty(),
            "{read:?}"
        );
    }
}

#[test]
#[cfg(unix)]
fn every_layout_can_come_through_a_fifo() {
    let scratch = Scratch::new();
    assert!(std::process::Command::new("mkfifo").arg(scratch.path("fifo")).status().unwrap().success());
    for (index, (file, warning)) in layouts().into_iter().enumerate() {
        let read = std::thread::scope(|scope| {
            scope.spawn(|| scratch.put("fifo", file));
            read(&scratch.path("fifo")).unwrap()
        });
        assert_eq!(read.counts, [Vec::from_iter(0..100)], "layout {index}");
        assert!(read.warnings.contains(warning), "{read:?}");
    }
}

#[test]
fn a_size_that_wrapped_at_4_gib_is_unwrapped() {
    let scratch = Scratch::new();
    let path = scratch.put("long.wav", riff(b"RIFF", &[fmt(1, 2, 16), sized(b"data", 400, &[])]));
    let mut sparse = std::fs::File::options().write(true).open(&path).unwrap();
    sparse.seek(SeekFrom::End((1 << 32) + 400)).unwrap();
    sparse.write_all(&binary_auxi(7_100_000)).unwrap();
    let metadata = Recording::open(&path, &Overrides::default()).unwrap().metadata;
    assert_eq!((metadata.samples, metadata.carrier_hz()), (Some((1 << 30) + 100), Some(7.1e6)));
}

#[test]
fn the_carrier_comes_from_any_auxi_chunk() {
    let xml =
        "<?xml version=\"1.0\"?><SDR-XML-Root><Definition RadioModel=\"é\" RadioCenterFreq=\"7100000\"/>";
    let wide: Vec<u8> = format!("\u{feff}{xml}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for auxi in [binary_auxi(7_100_000), chunk(b"auxi", xml.as_bytes()), chunk(b"auxi", &wide)] {
        let file = riff(b"RIFF", &[fmt(1, 2, 16), auxi, chunk(b"data", &counting(0..1))]);
        let carrier = read(&Scratch::new().put("x_1000Hz.wav", file)).unwrap().metadata.carrier;
        assert_eq!(carrier, Some(Stated { hz: 7.1e6, origin: Origin::Metadata }));
    }
}

#[test]
fn every_number_type_has_the_same_scale() {
    let mut extensible = fmt(0xfffe, 2, 32)[8..].to_vec();
    extensible.extend([22, 0, 32, 0, 3, 0, 0, 0, 3, 0].iter().chain(&[0; 14]));
    for (format, half_scale) in [
        (fmt(1, 2, 8), &[192][..]),
        (fmt(1, 2, 24), &[0, 0, 64]),
        (fmt(1, 2, 32), &[0, 0, 0, 64]),
        (fmt(3, 2, 64), &0.5f64.to_le_bytes()),
        (chunk(b"fmt ", &extensible), &0.5f32.to_le_bytes()),
    ] {
        let file = riff(b"RIFF", &[format, chunk(b"data", &half_scale.repeat(2))]);
        assert_eq!(read(&Scratch::new().put("a.wav", file)).unwrap().counts, [[16384]]);
    }
}

#[test]
fn four_tracks_are_two_tuners() {
    let file = riff(b"RIFF", &[fmt(1, 4, 16), chunk(b"data", &counting(0..4))]);
    assert_eq!(read(&Scratch::new().put("a.wav", file)).unwrap().counts, [[0, 2], [1, 3]]);
}

#[test]
fn what_is_not_iq_is_refused() {
    let scratch = Scratch::new();
    let with = |format| riff(b"RIFF", &[format, chunk(b"data", &counting(0..4))]);
    assert_refused(&scratch.put("a.wav", with(fmt(1, 1, 16))), "real-valued");
    assert_refused(&scratch.put("a.wav", with(fmt(7, 2, 8))), "not plain PCM");
    assert_refused(&scratch.put("a.wav", with(fmt(1, 400, 8))), "limit");
    assert_refused(&scratch.put("a.wav", &with(fmt(1, 2, 16))[..30]), "truncated");
    assert_refused(&scratch.put("a.wav", &with(fmt(1, 2, 16))[..44]), "empty");
    assert_refused(&scratch.put("HDSDR_20240101_120000Z_7100kHz_AF.wav", with(fmt(1, 2, 16))), "audio");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damage_never_yields_more_samples_than_bytes(
        file in prop::sample::select(layouts()).prop_flat_map(|(file, _)| damaged(file[..120].to_vec())),
    ) {
        if let Ok(read) = read(&Scratch::new().put("a.wav", &file)) {
            prop_assert!(read.counts.concat().len() * read.metadata.format.sample_bytes() < file.len());
        }
    }
}
