//! ffmpeg as the source and the judge of audio.

use std::f64::consts::TAU;
use std::ops::Range;
use std::process::Command;

pub(crate) const RATE: f64 = 48_000.0;

/// Runs ffmpeg with `input` as the file `IN`, fails on anything it complains of, and gives its output.
pub(crate) fn ffmpeg(options: &str, input: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("IN"), input).unwrap();
    let output = Command::new("ffmpeg")
        .current_dir(folder.path())
        .args(["-v", "error"])
        .args(options.split_whitespace())
        .arg("-")
        .output()
        .expect("ffmpeg is needed");
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "{complaints}");
    output.stdout
}

/// Decodes raw AAC frames to interleaved samples, handing them to ffmpeg in an FLV file.
pub(crate) fn decode_aac<'a>(
    config: &'a [u8],
    frames: impl Iterator<Item = &'a [u8]>,
    options: &str,
) -> Vec<f32> {
    let mut file = b"FLV\x01\x04\0\0\0\x09\0\0\0\0".to_vec();
    for (index, data) in (0_u32..).zip(std::iter::once(config).chain(frames)) {
        let size = data.len() as u32 + 2;
        file.push(8);
        file.extend(&size.to_be_bytes()[1..]);
        file.extend(&(index * 200).to_be_bytes()[1..]);
        file.extend([0, 0, 0, 0, 0xaf, u8::from(index > 0)]);
        file.extend(data);
        file.extend((size + 11).to_be_bytes());
    }
    let bytes = ffmpeg(&format!("-i IN {options} -f f32le"), &file);
    bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

/// The packets of an Ogg file.
pub(crate) fn ogg_packets(mut file: &[u8]) -> Vec<Vec<u8>> {
    let (mut packets, mut packet) = (Vec::new(), Vec::new());
    while let Some(header) = file.split_off(..27) {
        for &size in file.split_off(..usize::from(header[26])).unwrap() {
            packet.extend(file.split_off(..usize::from(size)).unwrap());
            if size < 255 {
                packets.push(std::mem::take(&mut packet));
            }
        }
    }
    packets
}

/// Decoded stereo at 48 kHz. Times are room times in seconds.
pub(crate) struct Sound {
    pub(crate) start: f64,
    pub(crate) left: Vec<f32>,
    pub(crate) right: Vec<f32>,
}

impl Sound {
    pub(crate) fn end(&self) -> f64 {
        self.start + self.left.len() as f64 / RATE
    }

    fn indices(&self, span: Range<f64>) -> Range<usize> {
        let index = |time: f64| ((time - self.start) * RATE) as usize;
        index(span.start)..index(span.end)
    }

    /// The highest level on the left and on the right.
    pub(crate) fn peaks(&self, span: Range<f64>) -> [f32; 2] {
        let peak = |side: &[f32]| side.iter().fold(0.0, |peak, sample| sample.abs().max(peak));
        [&self.left, &self.right].map(|side| peak(&side[self.indices(span.clone())]))
    }

    pub(crate) fn peak(&self, span: Range<f64>) -> f32 {
        self.peaks(span)[0]
    }

    pub(crate) fn pitch(&self, span: Range<f64>) -> f64 {
        let samples = &self.left[self.indices(span)];
        let rises: Vec<_> =
            (1..samples.len()).filter(|&at| samples[at - 1] < 0.0 && samples[at] >= 0.0).collect();
        (rises.len() - 1) as f64 * RATE / (rises[rises.len() - 1] - rises[0]) as f64
    }

    /// The most that a sample differs from what a steady tone of `pitch` would do next. A step in
    /// the waveform shows at its full height.
    pub(crate) fn roughness(&self, span: Range<f64>, pitch: f64) -> f32 {
        let turn = 2.0 * (TAU * pitch / RATE).cos() as f32;
        let samples = self.left[self.indices(span)].windows(3);
        samples.map(|three| (three[2] - turn * three[1] + three[0]).abs()).fold(0.0, f32::max)
    }

    /// When each click begins.
    pub(crate) fn clicks(&self) -> Vec<f64> {
        let loud = self.left.iter().enumerate().filter(|(_, sample)| sample.abs() > 0.3);
        let mut times: Vec<_> = loud.map(|(index, _)| self.start + index as f64 / RATE).collect();
        times.dedup_by(|later, earlier| *later - *earlier < 0.1);
        times
    }
}

#[track_caller]
pub(crate) fn assert_close(actual: &[f64], expected: &[f64], within: f64) {
    let close = actual.iter().zip(expected).all(|(a, b)| (a - b).abs() <= within);
    assert!(close && actual.len() == expected.len(), "{actual:?} is not {expected:?}");
}
