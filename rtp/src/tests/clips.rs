//! Media that ffmpeg codes, and ffmpeg's verdict on ours.

use std::fs;
use std::process::Command;

use bytes::Bytes;
use tempfile::TempDir;
use tympan_engine::{Codec, Format, RoomTime};

use crate::Frame;
use crate::bitstream::{format_from_config, to_annex_b};

pub(super) const X264: &str = "-c:v libx264 -preset veryfast -g 12";
pub(super) const X265: &str =
    "-c:v libx265 -preset ultrafast -x265-params log-level=error:keyint=12:pools=none";
pub(super) const VP8: &str = "-c:v libvpx -deadline realtime -g 12";
pub(super) const VP9: &str = "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -g 12";
pub(super) const AV1: &str = "-c:v libaom-av1 -usage realtime -cpu-used 8 -g 12";

/// Runs ffmpeg in `folder`, and fails if it complains of anything.
pub(super) fn ffmpeg(folder: &TempDir, arguments: &str) -> String {
    let mut command = Command::new("ffmpeg");
    command.current_dir(folder).args(["-nostdin", "-y", "-v", "error"]);
    let output = command.args(arguments.split_whitespace()).output().expect("ffmpeg should run");
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "ffmpeg {arguments}: {complaints}");
    String::from_utf8(output.stdout).unwrap()
}

fn rows(table: &str) -> impl Iterator<Item = Vec<&str>> {
    let lines = table.lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| line.split(',').map(str::trim).collect())
}

/// A checksum of each picture.
fn pictures(folder: &TempDir, file: &str) -> Vec<String> {
    let table =
        ffmpeg(folder, &format!("-i {file} -fps_mode passthrough -autoscale 0 -f framemd5 -"));
    rows(&table).map(|row| row[5].to_owned()).collect()
}

/// The pictures that ffmpeg decodes from our frames, which must carry their own headers.
pub(super) fn decode(codec: Codec, frames: &[Frame]) -> Vec<String> {
    let annex_b = || frames.iter().flat_map(|frame| to_annex_b(&frame.data)).collect();
    let (file, data) = match codec {
        Codec::H264 => ("ours.h264", annex_b()),
        Codec::H265 => ("ours.h265", annex_b()),
        Codec::Vp8 => ("ours.ivf", ivf(b"VP80", &[], frames)),
        Codec::Vp9 => ("ours.ivf", ivf(b"VP90", &[], frames)),
        _ => ("ours.ivf", ivf(b"AV01", &[0x12, 0], frames)),
    };
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(file), data).unwrap();
    pictures(&folder, file)
}

fn ivf(tag: &[u8; 4], delimiter: &[u8], frames: &[Frame]) -> Vec<u8> {
    let mut file = [b"DKIF\0\0\x20\0".as_slice(), tag].concat();
    file.extend([0, 25, 1, frames.len() as u32, 0].into_iter().flat_map(u32::to_le_bytes));
    for (index, frame) in (0_u64..).zip(frames) {
        file.extend(((delimiter.len() + frame.data.len()) as u32).to_le_bytes());
        file.extend(index.to_le_bytes());
        file.extend([delimiter, &frame.data].concat());
    }
    file
}

pub(super) struct Clip {
    pub(super) folder: TempDir,
    pub(super) file: &'static str,
    pub(super) format: Format,
    pub(super) frames: Vec<Frame>,
}

impl Clip {
    /// A second of 25 frames. Its format has the record that ffmpeg's MP4 muxer wrote.
    pub(super) fn video(codec: Codec, size: &str, options: &str) -> Self {
        let (file, record) = match codec {
            Codec::H264 => ("clip.mp4", b"avcC"),
            Codec::H265 => ("clip.mp4", b"hvcC"),
            Codec::Av1 => ("clip.mp4", b"av1C"),
            Codec::Vp9 => ("clip.mp4", b"vpcC"),
            _ => ("clip.ivf", b"vpcC"),
        };
        let source = format!("testsrc2=s={size}:r=25:d=1 -threads 1 {options}");
        let mut clip = Self::encode(Format::video(codec), &source, file);
        let data = fs::read(clip.folder.path().join(file)).unwrap();
        if let Some(at) = data.windows(4).rposition(|name| name == record) {
            let size = u32::from_be_bytes(data[at - 4..at].try_into().unwrap()) as usize;
            clip.format.config = data[at + 4..at - 4 + size].to_vec().into();
            format_from_config(codec, &clip.format.config).expect("ffmpeg's record should be read");
        }
        clip
    }

    /// Half a second of stereo noise.
    pub(super) fn audio(format: Format, options: &str) -> Self {
        let rate = format.clock_rate;
        let source = format!("anoisesrc=r={rate}:d=0.5:seed=1 -ac 2 {options}");
        Self::encode(format, &source, "clip.nut")
    }

    fn encode(format: Format, source: &str, file: &'static str) -> Self {
        let folder = TempDir::new().unwrap();
        ffmpeg(&folder, &format!("-f lavfi -i {source} {file}"));
        let copy = format!("-i {file} -map 0 -c copy -f data samples -c copy -f framecrc -");
        let table = ffmpeg(&folder, &copy);
        let base = table.lines().find_map(|line| line.strip_prefix("#tb 0: 1/")).unwrap();
        let (base, rate) = (base.parse::<i64>().unwrap(), format.clock_rate);
        let ticks = |time: &str| time.parse::<i64>().unwrap() * i64::from(rate) / base;
        let mut samples = Bytes::from(fs::read(folder.path().join("samples")).unwrap());
        let frames = rows(&table).map(|row| {
            let (data, time) = (samples.split_to(row[4].parse().unwrap()), ticks(row[2]));
            let flags = row.iter().find_map(|field| field.strip_prefix("F=0x"));
            Frame::new(data, time, RoomTime::ZERO.add_ticks(time, rate))
                .with_decode_time(ticks(row[1]), rate)
                .with_keyframe(
                    flags.is_none_or(|flags| u8::from_str_radix(flags, 16).unwrap() & 1 == 1),
                )
        });
        Self { frames: frames.collect(), folder, file, format }
    }

    pub(super) fn pictures(&self) -> Vec<String> {
        pictures(&self.folder, self.file)
    }
}
