//! IQ files of every container, and their names.

use std::path::Path;

use cfosync_hw::recording::{
    Annotation, Description, Format, Metadata, Overrides, Recording, RecordingWriter,
};
use cfosync_hw::{Reception, Sample};

use super::{Scratch, Subject, texts};

/// The names under which one file is tried. Its first byte chooses.
const NAMES: [&str; 5] = ["in.wav", "in.sdriq", "in.sigmf", "in.cf32", "in.cu8"];
const SAMPLE_BYTES: [u8; 96] = [0x3c; 96];
const META: &str = r#"{"global":{"core:datatype":"ci16_le","core:version":"1.2.0","core:sample_rate":2e6,
"core:num_channels":2,"core:offset":5,"core:trailing_bytes":8,"core:dataset":"a.sigmf-data"},
"captures":[{"core:sample_start":5,"core:frequency":915e6,"core:header_bytes":8,"core:global_index":5},
{"core:sample_start":9,"core:global_index":90,"core:datetime":"2024-01-01T00:00:00Z","cfosync:gap":true}],
"annotations":[{"core:sample_start":6,"core:sample_count":2,"core:freq_lower_edge":9e8,"core:freq_upper_edge":1e9}]}"#;
const PLAIN_META: &str = r#"{"global":{"core:datatype":"cf32_be"},"captures":[],"annotations":[]}"#;

/// WAV, `.sdriq`, a SigMF archive or raw samples.
pub(super) const ONE_FILE: Subject = Subject {
    check: |input| {
        let Some((&choice, contents)) = input.split_first() else { return };
        let scratch = Scratch::new();
        check(&scratch, &scratch.put(NAMES[usize::from(choice) % NAMES.len()], with_tar_checksums(contents)));
    },
    seeds: || {
        let ours = NAMES.iter().zip(0..).map(|(name, choice)| [vec![choice], written(name)].concat());
        ours.chain(foreign_wavs().map(|wav| [vec![0], wav].concat())).collect()
    },
};

pub(super) const FILE_NAME: Subject = Subject {
    check: |input| {
        let (scratch, name) = (Scratch::new(), String::from_utf8_lossy(input).replace(['/', '\0'], "_"));
        if std::fs::write(scratch.path(&name), SAMPLE_BYTES).is_ok() {
            let overrides = Overrides {
                format: Format::of_path(name.as_ref()).or(Some(Format::CS8)),
                ..Overrides::default()
            };
            read(&scratch, &scratch.path(&name), &overrides);
        }
    },
    seeds: || {
        texts(&[
            "gqrx_20240101_120000_145800000_1800000_fc.raw",
            "SDRSharp_20240101_120000Z_7100kHz_IQ.cs16",
            "20171127T104156Z_77500_20m_iq.cs8",
            "g001_433.92M_250k.cu8",
            "RTL-SDR-20240101_120000-433_92MHz-2_5MSps-500KHz.complex16s",
        ])
    },
};

pub(super) const SIGMF_META: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        scratch.put("a.sigmf-data", SAMPLE_BYTES);
        check(&scratch, &scratch.put("a.sigmf-meta", input));
    },
    seeds: || texts(&[META, PLAIN_META]),
};

/// A collection and the metadata of its members `a` and `b`, with zero bytes between them.
pub(super) const SIGMF_COLLECTION: Subject = Subject {
    check: |input| {
        let scratch = Scratch::new();
        for (name, contents) in
            ["c.sigmf-collection", "a.sigmf-meta", "b.sigmf-meta"].iter().zip(input.split(|&byte| byte == 0))
        {
            scratch.put(name, contents);
        }
        scratch.put("a.sigmf-data", SAMPLE_BYTES);
        scratch.put("b.sigmf-data", &SAMPLE_BYTES[..64]);
        check(&scratch, &scratch.path("c.sigmf-collection"));
    },
    seeds: || {
        let collection =
            r#"{"collection":{"core:version":"1.2.0","core:streams":[{"name":"b"},["a","00"]]}}"#;
        vec![[collection, META, PLAIN_META].join("\0").into()]
    },
};

/// What is read can be written to SigMF and to its own kind of file, and then reads the same.
fn check(scratch: &Scratch, path: &Path) {
    let Some((metadata, samples)) = read(scratch, path, &Overrides::default()) else { return };
    let own_kind = path.with_file_name("copy").with_extension(path.extension().unwrap_or_default());
    for (copy, format) in [(scratch.path("float.sigmf-meta"), Format::CF32), (own_kind, metadata.format)] {
        let Some(mut writer) = scratch.accepted(RecordingWriter::create_like(&copy, &metadata, format))
        else {
            continue;
        };
        writer.write(&samples).unwrap();
        writer.finish().unwrap();
        let mut recording = Recording::open(&copy, &Overrides::default()).unwrap();
        assert_eq!(recording.metadata().rate_hz(), metadata.rate_hz());
        let again = recording.read_all(usize::MAX).unwrap();
        assert_eq!(again[0].len(), samples[0].len());
        assert!(format != Format::CF32 || again == samples);
    }
}

/// What opens states a possible rate and carrier, and yields as many finite samples as it says.
fn read(scratch: &Scratch, path: &Path, overrides: &Overrides) -> Option<(Metadata, Vec<Vec<Sample>>)> {
    let mut recording = scratch.accepted(Recording::open(path, overrides))?;
    let metadata = recording.metadata().clone();
    assert!(
        [metadata.rate_hz(), metadata.carrier_hz()].iter().flatten().all(|hz| hz.is_finite() && *hz > 0.0)
    );
    let mut all = vec![Vec::new(); metadata.channels];
    let mut block = all.clone();
    while scratch.accepted(recording.read(&mut block))? != Reception::End {
        assert!(block.iter().all(|channel| !channel.is_empty() && channel.len() == block[0].len()));
        all.iter_mut().zip(&block).for_each(|(all, block)| all.extend_from_slice(block));
    }
    assert_eq!(metadata.samples, Some(all[0].len() as u64));
    assert!(all.iter().flatten().all(|sample| sample.is_finite()));
    Some((metadata, all))
}

/// `file` with every tar header's checksum put right, so that a change to a header is not simply refused.
fn with_tar_checksums(file: &[u8]) -> Vec<u8> {
    const CHECKSUM: std::ops::Range<usize> = 148..156;
    let mut file = file.to_vec();
    for header in file.as_chunks_mut::<512>().0.iter_mut().filter(|block| block[257..].starts_with(b"ustar"))
    {
        header[CHECKSUM].fill(b' ');
        let sum: u32 = header.iter().copied().map(u32::from).sum();
        header[CHECKSUM].copy_from_slice(format!("{sum:07o}\0").as_bytes());
    }
    file
}

/// A few samples as we write them under `name`.
fn written(name: &str) -> Vec<u8> {
    let scratch = Scratch::new();
    let format = Format::of_path(name.as_ref()).unwrap_or(Format::CS16);
    let description =
        Description { format, channels: 1, rate_hz: Some(2e6), carrier_hz: Some(915e6), samples: Some(8) };
    let mut writer = RecordingWriter::create(&scratch.path(name), &description, &[]).unwrap();
    writer.write(&[[Sample::new(0.5, -0.25); 8]]).unwrap();
    writer.annotate(Annotation::default());
    writer.finish().unwrap();
    std::fs::read(scratch.path(name)).unwrap()
}

/// The kinds of WAV that only others write: RF64, extensible, and KiwiSDR's with many data chunks.
fn foreign_wavs() -> [Vec<u8>; 3] {
    let chunk = |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_le_bytes(), body].concat();
    let riff = |kind: &[u8], chunks: &[&[u8]]| chunk(kind, &[&b"WAVE"[..], &chunks.concat()].concat());
    let pcm = b"\x01\0\x02\0\x80\xbb\0\0\0\xee\x02\0\x04\0\x10\0";
    let subformat = b"\x16\0\x10\0\x03\0\0\0\x01\0\0\0\0\0\x10\0\x80\0\0\xaa\0\x38\x9b\x71";
    let (format, extensible) =
        (chunk(b"fmt ", pcm), chunk(b"fmt ", &[b"\xfe\xff", &pcm[2..], subformat].concat()));
    let (data, kiwi) = (chunk(b"data", &SAMPLE_BYTES[..16]), chunk(b"kiwi", &[1; 10]));
    let sizes = chunk(b"ds64", &[&[88, 16, 4].map(u64::to_le_bytes).concat()[..], &[0; 4]].concat());
    let xml = chunk(b"auxi", br#"<?xml version="1.0"?><Definition RadioCenterFreq="7100000"/>"#);
    [
        riff(b"RF64", &[&sizes, &format, b"data\xff\xff\xff\xff", &SAMPLE_BYTES[..16]]),
        riff(b"RIFF", &[&extensible, &xml, &data]),
        riff(b"RIFF", &[&format, &kiwi, &data, &kiwi, &data]),
    ]
}
