//! Files are built byte by byte here, as other programs write them, and then read.

mod sigmf;
mod wav;
mod writing;

use std::path::PathBuf;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

struct Scratch(tempfile::TempDir);

impl Scratch {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }
}

/// `cs16` samples whose I counts through `range`, and whose Q is its negative.
fn counting(range: std::ops::Range<i16>) -> Vec<u8> {
    range.flat_map(|n| [n.to_le_bytes(), (-n).to_le_bytes()]).flatten().collect()
}

/// Everything that reading a file of [`counting`] samples gave.
#[derive(Debug)]
struct Read {
    metadata: Metadata,
    counts: Vec<Vec<i16>>,
    gaps: Vec<u64>,
    warnings: String,
}

fn read_with(path: &Path, overrides: &Overrides) -> Result<Read, String> {
    let mut recording = Recording::open(path, overrides).map_err(|error| error.to_string())?;
    let mut block = vec![Vec::new(); recording.metadata.channels];
    let (mut counts, mut gaps) = (vec![Vec::new(); block.len()], Vec::new());
    while let Reception::Samples { after_gap } =
        recording.read(&mut block).map_err(|error| error.to_string())?
    {
        gaps.extend(after_gap.then_some(counts[0].len() as u64));
        for (counts, samples) in counts.iter_mut().zip(&block) {
            counts.extend(samples.iter().map(|sample| (sample.re * 32768.0).round() as i16));
        }
    }
    assert!(recording.metadata.samples.is_none_or(|samples| samples == recording.position()));
    Ok(Read { metadata: recording.metadata, counts, gaps, warnings: recording.warnings.join("\n") })
}

fn read(path: &Path) -> Result<Read, String> {
    read_with(path, &Overrides::default())
}

#[track_caller]
fn assert_refused(path: &Path, cause: &str) {
    let message = read(path).unwrap_err();
    assert!(message.starts_with(&*path.to_string_lossy()) && message.contains(cause), "{message}");
}

fn seeded() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 500, ..ProptestConfig::default() }
}

/// `file` with a few bytes overwritten, and sometimes cut short.
fn damaged(file: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), Just(0), Just(0xff), b'0'..=b'9'];
    (prop::collection::vec((0..file.len(), byte), 0..4), 0..4 * file.len()).prop_map(
        move |(edits, length)| {
            let mut file = file.clone();
            edits.into_iter().for_each(|(at, byte)| file[at] = byte);
            file.truncate(length);
            file
        },
    )
}

fn sdriq(bits: u32, samples: &[u8]) -> Vec<u8> {
    let mut file = [&48_000u32.to_le_bytes()[..], &5_800_000_000u64.to_le_bytes(), &[7; 8]].concat();
    file.extend(u64::from(bits).to_le_bytes());
    file.extend(crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&file).to_le_bytes());
    [&file, samples].concat()
}

#[test]
fn a_flag_comes_before_the_header_and_the_header_before_the_name() {
    let scratch = Scratch::new();
    let raw = read(&scratch.put("a_433M_250k.CS16", counting(0..3))).unwrap().metadata;
    assert_eq!(raw.rate, Some(Stated { hz: 250e3, origin: Origin::Name }));
    let path = scratch.put("a_433M_250k.sdriq", sdriq(16, &counting(0..3)));
    let Read { metadata, counts, .. } =
        read_with(&path, &Overrides { rate_hz: Some(5.0), ..Overrides::default() }).unwrap();
    assert_eq!(metadata.rate, Some(Stated { hz: 5.0, origin: Origin::Override }));
    assert_eq!(metadata.carrier, Some(Stated { hz: 5.8e9, origin: Origin::Metadata }));
    assert_eq!(counts, [[0, 1, 2]]);
}

#[test]
fn sdriq_scales_24_bits_in_32() {
    let half_scale = [(1i32 << 22).to_le_bytes(), [0; 4]].concat();
    assert_eq!(read(&Scratch::new().put("a.sdriq", sdriq(24, &half_scale))).unwrap().counts, [[16384]]);
}

#[test]
fn bad_files_are_refused_with_the_cause() {
    let scratch = Scratch::new();
    let late_nan: Vec<u8> =
        (0..80_000).flat_map(|n| if n == 70_001 { f32::NAN } else { 0.5 }.to_le_bytes()).collect();
    assert_refused(&scratch.path("absent.cf32"), "No such file");
    assert_refused(scratch.0.path(), "folder");
    assert_refused(&scratch.put("a.cf32", []), "empty");
    assert_refused(&scratch.put("b.cf32", [1; 13]), "truncated");
    assert_refused(&scratch.put("c.cf32", late_nan), "sample 35000 of channel 0 is NaN");
    assert_refused(&scratch.put("d.sdriq", [1; 64]), "checksum");
    for name in ["e.bin", "e.dat", "e.iq", "e.data", "e.raw", "e"] {
        assert_refused(&scratch.put(name, counting(0..9)), "--format");
    }
}

#[test]
fn reading_everything_stops_at_the_limit() {
    let path = Scratch::new();
    let open = || Recording::open(&path.put("a.cs16", counting(0..9)), &Overrides::default()).unwrap();
    assert_eq!(open().read_all(9).unwrap()[0].len(), 9);
    assert!(open().read_all(8).unwrap_err().to_string().contains("limit of 8"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_sdriq_header_is_never_believed(at in 0..32usize, flip in 1..=255u8) {
        let mut file = sdriq(16, &counting(0..4));
        file[at] ^= flip;
        prop_assert!(read(&Scratch::new().put("a.sdriq", file)).is_err());
    }
}
