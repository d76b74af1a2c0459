use std::io::{Seek, SeekFrom, Write};

use super::*;

fn description(format: Format, channels: usize) -> Description {
    Description { format, channels, rate_hz: Some(2e6), carrier_hz: Some(915e6), samples: None }
}

/// Samples that every format holds exactly.
fn steps(channel: usize) -> Vec<Sample> {
    (0..40_000).map(|n| Sample::new(((n + channel) % 200) as f32 / 128.0 - 0.75, -0.5)).collect()
}

#[test]
fn every_container_gives_back_what_was_written() {
    let scratch = Scratch::new();
    for (name, channels) in [("a.sigmf-meta", 3), ("a.sigmf", 2), ("a.wav", 2), ("a.sdriq", 1)] {
        for format in format::all()
            .filter(|&format| Container::of_path(Path::new(name)).nearest_format(format) == format)
        {
            let samples: Vec<_> = (0..channels).map(steps).collect();
            let mut writer =
                RecordingWriter::create(&scratch.path(name), &description(format, channels), &[]).unwrap();
            writer.write(&samples).unwrap();
            assert_eq!(writer.finish().unwrap(), Written { samples: 40_000, clipped: 0 });
            let mut recording = Recording::open(&scratch.path(name), &Overrides::default()).unwrap();
            assert!(recording.read_all(usize::MAX).unwrap() == samples, "{name} {format}");
            let Recording { metadata, warnings, .. } = recording;
            assert_eq!(
                (metadata.format, metadata.rate_hz(), metadata.carrier_hz()),
                (format, Some(2e6), Some(915e6))
            );
            assert_eq!(warnings, [""; 0]);
        }
    }
}

#[test]
fn hound_reads_our_wav_files() {
    let scratch = Scratch::new();
    let description = Description { carrier_hz: Some(5.8e9), ..description(Format::CS16, 1) };
    let mut writer = RecordingWriter::create(&scratch.path("a.wav"), &description, &[]).unwrap();
    writer.write(&[[Sample::new(0.5, -0.25)]]).unwrap();
    writer.finish().unwrap();
    let values: Result<Vec<i16>, _> =
        hound::WavReader::open(scratch.path("a.wav")).unwrap().samples().collect();
    assert_eq!(values.unwrap(), [16384, -8192]);
    assert_eq!(read(&scratch.path("a.wav")).unwrap().metadata.carrier_hz(), Some(5.8e9));
}

#[test]
fn a_wav_file_past_4_gib_is_rf64() {
    let (scratch, samples) = (Scratch::new(), (1 << 30) + 5);
    for planned in [None, Some(samples)] {
        let header = super::super::wav::Header::new(
            &Description { samples: planned, ..description(Format::CS16, 1) },
            &[],
        )
        .unwrap();
        let head = header.bytes(Some(samples)).unwrap();
        assert!(head.starts_with(b"RF64") && head.len() == header.bytes(planned).unwrap().len());
        let mut sparse = std::fs::File::options().write(true).open(scratch.put("a.wav", head)).unwrap();
        sparse.seek(SeekFrom::End(4 * samples as i64 - 1)).unwrap();
        sparse.write_all(&[0]).unwrap();
        let recording = Recording::open(&scratch.path("a.wav"), &Overrides::default()).unwrap();
        assert_eq!((recording.metadata.samples, recording.warnings), (Some(samples), vec![]));
    }
}

#[test]
fn a_live_recording_keeps_its_gaps_and_outlives_its_writer_once_checkpointed() {
    let scratch = Scratch::new();
    let path = scratch.path("a.sigmf-meta");
    let mut writer = RecordingWriter::create(&path, &description(Format::CS16, 1), &[]).unwrap();
    for (lost, carrier_hz) in [(Some(7), None), (None, None), (Some(0), Some(916e6))] {
        writer.write(&[[Sample::ZERO; 10]]).unwrap();
        writer.gap(lost, carrier_hz);
    }
    assert!(!path.exists() && !scratch.path("a.sigmf-data").exists());
    writer.checkpoint().unwrap();
    writer.write(&[[Sample::ZERO; 10]]).unwrap();
    drop(writer);
    let read = read(&path).unwrap();
    assert_eq!((read.metadata.samples, read.gaps), (Some(40), vec![10, 20, 30]));
    assert_eq!(
        Vec::from_iter(read.metadata.captures.iter().map(|capture| capture.lost_samples)),
        [0, 7, 0, 0]
    );
}

#[test]
fn annotating_copies_the_bytes_and_sorts_the_notes() {
    let (scratch, bytes) = (Scratch::new(), Vec::from_iter(0..=255));
    let source = read(&scratch.put("a_1M_2k.cu8", &bytes)).unwrap().metadata;
    let note = |start| Annotation { start, count: 2, label: "burst".into(), ..Annotation::default() };
    annotate(&source, &scratch.path("b.sigmf-meta"), vec![note(9), note(3)]).unwrap();
    assert_eq!(std::fs::read(scratch.path("b.sigmf-data")).unwrap(), bytes);
    let copy = read(&scratch.path("b.sigmf-meta")).unwrap().metadata;
    assert_eq!(copy.sigmf.as_ref().unwrap()["annotations"][0]["core:sample_start"], 3);
    assert!(
        annotate(&copy, &scratch.path("b.sigmf-data"), vec![]).unwrap_err().to_string().contains("overwrite")
    );
}

#[test]
fn a_file_that_would_be_misread_is_not_started() {
    let scratch = Scratch::new();
    for (name, channels, cause) in
        [("a.cs8", 1, "use cs8"), ("a.cf32", 2, "one channel"), ("x/a.wav", 1, "folder")]
    {
        let error =
            RecordingWriter::create(&scratch.path(name), &description(Format::CF32, channels), &[]).err();
        assert!(error.unwrap().to_string().contains(cause), "{name}");
    }
    assert_eq!(std::fs::read_dir(scratch.0.path()).unwrap().count(), 0);
}
