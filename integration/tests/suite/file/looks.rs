//! What comes out looks and sounds as FFmpeg shows what went in.

use std::fs;
use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::json;
use tempfile::TempDir;
use tympan::export::Export;
use tympan_integration::programs::{ffmpeg, tympan};
use tympan_integration::recording::Take;
use tympan_integration::{EventStream, Finished, Server, run};

use crate::export::probe;

/// Two seconds of four colours. At 1.5 s the picture flashes and a tone begins.
const CARD: &str = "color=0xbe004e:240x180:30:2,format=rgb24,drawbox=120:0:120:90:0x20a040:fill,\
    drawbox=0:90:120:90:0x2040c0:fill,drawbox=120:90:120:90:0xc0b030:fill,\
    drawbox=0:0:240:180:white:fill:enable='gte(n,45)'";
const TONE: &str = "aevalsrc='gte(t,1.5)*0.5*sin(2*PI*1000*t)':s=48000:d=2";
const BT709: &str = "-colorspace bt709 -color_primaries bt709 -color_trc bt709";
/// The display matrices of an MP4's `tkhd`, without their translations.
const TURNED: [f64; 4] = [0.0, 1.0, -1.0, 0.0];
const MIRRORED: [f64; 4] = [-1.0, 0.0, 0.0, 1.0];
const BOTH: [f64; 4] = [0.0, 1.0, 1.0, 0.0];
/// By 120°.
const TILTED: [f64; 4] = [-0.5, 0.866, -0.866, -0.5];

struct Bench(TempDir);

/// What FFmpeg shows of a file.
#[derive(Debug)]
struct View {
    frames: usize,
    /// Width over height.
    shape: f64,
    /// Red, green and blue in the middle of each quarter of the first picture.
    colours: Vec<u8>,
    /// From the flash to the tone, in seconds.
    sync: f64,
}

impl Bench {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    async fn ffmpeg(&self, arguments: &str) -> Finished {
        let finished = run(ffmpeg().args(arguments.split_whitespace()).current_dir(&self.0)).await;
        assert!(finished.status.success(), "{arguments}: {}", finished.stderr);
        finished
    }

    async fn card(&self, options: &str, name: &str) {
        let threads = "-x265-params log-level=none:pools=none -deadline realtime -cpu-used 8";
        self.ffmpeg(&format!(
            "-f lavfi -i {CARD} -f lavfi -i {TONE} {threads} -pix_fmt yuv420p {options} {name}"
        ))
        .await;
    }

    fn set_matrix(&self, name: &str, [a, b, c, d]: [f64; 4]) {
        let mut file = fs::read(self.path(name)).unwrap();
        let matrix = 44 + file.windows(4).position(|it| it == b"tkhd").unwrap();
        file[matrix..][..20].copy_from_slice(
            &[a, b, 0.0, c, d].map(|it| ((it * 65_536.0) as i32).to_be_bytes()).concat(),
        );
        fs::write(self.path(name), file).unwrap();
    }

    async fn hls(&self, arguments: &str) -> Finished {
        run(tympan().args(["hls", "--out", "out"]).args(arguments.split(' ')).current_dir(&self.0))
            .await
    }

    async fn view(&self, input: impl AsRef<Path>) -> View {
        let pictures = "-an -fps_mode passthrough -vf showinfo,scale=flags=accurate_rnd+full_chroma_int,\
            format=rgb24,scale=12:12:flags=area -f rawvideo pictures";
        let sound = "-vn -af aresample=8000:async=1:first_pts=0 -ac 1 -f s8 sound";
        let input = input.as_ref().display();
        let log = self.ffmpeg(&format!("-v info -i {input} {pictures} {sound}")).await.stderr;
        let lines = Vec::from_iter(log.lines().filter(|line| line.contains(" pts_time:")));
        let field = |frame: usize, name: &str| -> Vec<f64> {
            let value = lines[frame].split_once(name).unwrap().1.split(' ').next().unwrap();
            value.split(['x', '/']).map(|number| number.parse().unwrap()).collect()
        };
        let [pictures, sound] =
            ["pictures", "sound"].map(|name| fs::read(self.path(name)).unwrap());
        let (pictures, _) = pictures.as_chunks::<{ 12 * 12 * 3 }>();
        let flash = pictures.iter().position(|it| it[3 * 63..][..3].iter().all(|it| *it > 200));
        let tone = sound.iter().position(|it| it.cast_signed().unsigned_abs() > 16).unwrap();
        let (size, pixel) = (field(0, " s:"), field(0, " sar:"));
        View {
            frames: pictures.len(),
            shape: size[0] / size[1] * if pixel[0] > 0.0 { pixel[0] / pixel[1] } else { 1.0 },
            colours: [39, 44, 99, 104].map(|at| &pictures[0][3 * at..][..3]).concat(),
            sync: tone as f64 / 8_000.0 - field(flash.unwrap(), " pts_time:")[0],
        }
    }

    fn playlist(&self) -> String {
        fs::read_to_string(self.path("out/index.m3u8")).unwrap()
    }
}

impl View {
    #[track_caller]
    fn assert_like(&self, source: &Self, within: u8, what: &str) {
        let colours = self.colours.iter().zip(&source.colours);
        let is_like = self.frames == source.frames
            && (self.shape / source.shape - 1.0).abs() < 0.02
            && colours.into_iter().all(|(a, b)| a.abs_diff(*b) <= within)
            && (self.sync - source.sync).abs() < 0.03;
        assert!(is_like, "{what}:\n  ours {self:?}\nsource {source:?}");
    }
}

/// A row is a file's name, how it is encoded, how it is then copied, and its display matrix.
async fn compare(rows: &[(&str, &str, &str, Option<[f64; 4]>)]) {
    for (name, encode, copy, matrix) in rows {
        let bench = Bench::new();
        bench.card(encode, &format!("first-{name}")).await;
        let copy = if copy.contains("-i") { (*copy).into() } else { format!("-i FIRST {copy}") };
        bench
            .ffmpeg(&format!("{} -c copy {name}", copy.replace("FIRST", &format!("first-{name}"))))
            .await;
        matrix.iter().for_each(|matrix| bench.set_matrix(name, *matrix));
        let source = bench.view(name).await;

        bench.hls(name).await.succeeded();
        bench.view("out/index.m3u8").await.assert_like(&source, 6, &format!("HLS of {name}"));
        let format = probe(&bench.path("out/index.m3u8"), "v", "stream=codec_name,pix_fmt").await;
        assert!(
            !format[0].starts_with("h264") || format[0].ends_with("420p"),
            "{name}: {format:?}"
        );

        let take = Take::of_file(&bench.path(name)).await;
        Export::new(take.clone()).write(bench.path("export.mp4"), |_| ()).await.unwrap();
        bench.view("export.mp4").await.assert_like(&source, 6, &format!("the export of {name}"));
    }
}

#[tokio::test]
async fn shape_and_direction_are_kept() {
    compare(&[
        ("wide.mp4", "", "-aspect 16:9", None),
        ("wide.mkv", "-c:a libopus", "-aspect 16:9", None),
        ("wide.webm", "-c:v libvpx", "-aspect 16:9", None),
        ("wide.ts", "-c:v libx265 -vf setsar=4/3 -c:a aac", "", None),
        ("turned.mov", "-c:v libx265", "-aspect 16:9", Some(TURNED)),
        ("mirrored.mp4", "", "", Some(MIRRORED)),
        ("both.mp4", "-c:v libvpx-vp9", "", Some(BOTH)),
        ("tilted.mp4", "", "", Some(TILTED)),
    ])
    .await;
}

#[tokio::test]
async fn colours_are_kept_in_any_profile() {
    let bt709 = |more: &str| format!("-vf scale=out_color_matrix=bt709 {BT709} {more}");
    compare(&[
        ("709.mp4", &bt709(""), "", Some(TURNED)),
        ("709.webm", &bt709("-c:v libvpx-vp9"), "", None),
        ("709.mov", &bt709("-c:v prores -pix_fmt yuv422p10le"), "", None),
        ("full.mp4", "-pix_fmt yuvj420p", "", Some(TURNED)),
        ("high-10.mkv", &bt709("-pix_fmt yuv420p10le -c:a flac"), "", None),
        ("444.mp4", "-pix_fmt yuv444p", "", None),
        ("422.avi", "-c:v mjpeg -q:v 2 -pix_fmt yuvj422p -c:a pcm_s16le", "", None),
    ])
    .await;
}

#[tokio::test]
async fn what_was_trimmed_off_stays_hidden() {
    compare(&[
        ("one-gop.mp4", "", "-ss 0.7 -i FIRST", None),
        ("two-gops.mov", "-g 30 -bf 0", "-ss 0.5 -i FIRST", None),
        ("h265.mp4", "-c:v libx265", "-ss 0.7 -i FIRST", Some(TURNED)),
    ])
    .await;
}

#[tokio::test]
async fn a_mix_has_the_shape_and_colours_of_its_tiles() {
    let bench = Bench::new();
    bench.card("", "first.mp4").await;
    bench.ffmpeg("-i first.mp4 -c copy -aspect 16:9 wide.mp4").await;
    bench.set_matrix("wide.mp4", MIRRORED);
    bench.hls("wide.mp4 --size 1280x720").await.succeeded();
    bench.view("out/index.m3u8").await.assert_like(&bench.view("wide.mp4").await, 6, "the mix");
    let entries = "stream=color_space,color_transfer,color_primaries";
    assert!(!probe(&bench.path("out/index.m3u8"), "v", entries).await[0].contains("unknown"));
}

#[tokio::test]
async fn hdr_is_labelled_or_tone_mapped() {
    for (transfer, label) in [("arib-std-b67", "VIDEO-RANGE=HLG"), ("smpte2084", "VIDEO-RANGE=PQ")]
    {
        let bench = Bench::new();
        bench.card(&format!("-vf scale=out_color_matrix=bt709 {BT709}"), "sdr.mp4").await;
        let to_hdr = format!(
            "zscale=t=linear,format=gbrpf32le,zscale=t={transfer}:p=bt2020:m=bt2020nc:npl=203:agamma=0:r=tv,format=yuv420p10le"
        );
        let tags = format!("-colorspace bt2020nc -color_primaries bt2020 -color_trc {transfer}");
        bench
            .ffmpeg(&format!("-i sdr.mp4 -vf {to_hdr} {tags} -c:v libx265 -c:a copy hdr.mp4"))
            .await;
        bench.hls("hdr.mp4").await.succeeded();
        assert!(bench.playlist().contains(label), "{}", bench.playlist());

        ["sdr.mp4", "hdr.mp4"].into_iter().for_each(|name| bench.set_matrix(name, TURNED));
        bench.hls("hdr.mp4").await.succeeded();
        bench.view("out/index.m3u8").await.assert_like(&bench.view("sdr.mp4").await, 12, transfer);
        let entries = "stream=color_space,color_transfer,color_primaries";
        assert_eq!(
            probe(&bench.path("out/index.m3u8"), "v", entries).await[0],
            "bt709,bt709,bt709"
        );
    }
}

#[tokio::test]
async fn interlaced_video_is_not_combed_when_it_is_transcoded() {
    let bench = Bench::new();
    let fields = "color=black:240x180:60:1[a];color=white:40x180[b];[a][b]overlay=200*t:shortest=1,interlace=lowpass=0";
    bench
        .ffmpeg(&format!("-f lavfi -i {fields} -flags +ilme+ildct -q:v 2 -c:v mpeg2video in.ts"))
        .await;
    bench.hls("in.ts").await.succeeded();
    let mut combing = Vec::new();
    for input in ["in.ts", "out/index.m3u8"] {
        bench.ffmpeg(&format!("-i {input} -pix_fmt gray -f rawvideo pictures")).await;
        let pixels = fs::read(bench.path("pictures")).unwrap();
        combing
            .push(pixels.iter().zip(&pixels[240..]).filter(|(a, b)| a.abs_diff(**b) > 100).count());
    }
    assert!(combing[1] * 20 < combing[0], "{combing:?}");
}

#[tokio::test]
async fn the_audio_that_has_sound_is_chosen_and_what_is_left_out_is_named() {
    let bench = Bench::new();
    bench.card("", "card.mp4").await;
    let source = bench.view("card.mp4").await;
    let streams = "-i card.mp4 -map 0:v -map 0:a -map 0:a -c copy";
    bench.ffmpeg(&format!("{streams} -bsf:a:0 noise=drop=1 empty.ts")).await;
    bench.hls("empty.ts").await.succeeded();
    bench.view("out/index.m3u8").await.assert_like(&source, 6, "an empty stream first");

    bench.ffmpeg(&format!("{streams} -c:a:0 aac -filter:a:0 volume=0 two.mkv")).await;
    assert!(bench.hls("two.mkv --audio-stream 7").await.complaint().contains("audio stream"));
    bench.hls("two.mkv --audio-stream 1").await.succeeded();
    bench.view("out/index.m3u8").await.assert_like(&source, 6, "the second stream");

    let file = fs::read(bench.path("card.mp4")).unwrap();
    let with_unknown = |codec: &[u8; 4], record: &[u8; 4]| {
        let mut file = file.clone();
        for name in [codec, record] {
            let at = file.windows(4).rposition(|it| it == name).unwrap();
            file[at..][..4].copy_from_slice(b"zzzz");
        }
        fs::write(bench.path("odd.mp4"), file).unwrap();
    };
    with_unknown(b"mp4a", b"esds");
    let finished = bench.hls("odd.mp4").await;
    assert!(
        finished.status.success()
            && finished.stderr.contains("warning: ")
            && finished.stderr.contains("audio"),
        "{finished:?}"
    );
    let server = Server::open().await;
    let mut events = EventStream::open(&server, "/api/events").await;
    let odd =
        json!({ "type": "file", "id": "odd", "path": server.add_media(&bench.path("odd.mp4")) });
    server.api(Method::POST, "/rooms/r/endpoints", odd).await;
    let reason = events.until("media.left_out").await["reason"].take();
    assert!(finished.stderr.contains(reason.as_str().unwrap()), "{reason}");
    with_unknown(b"avc1", b"avcC");
    assert!(bench.hls("odd.mp4").await.complaint().contains("video"));
}

#[tokio::test]
async fn a_stream_that_begins_far_into_the_file_is_played_or_named() {
    let bench = Bench::new();
    let [video, audio] =
        ["testsrc=64x48:5", "sine=r=44100"].map(|it| format!("-f lavfi -t 100 -i {it}"));
    for (late, other, file, told) in [
        (&audio, &video, "-c:v h264 -c:a mp3 late.flv", "audio stream 0 (mp3) is left out"),
        (&video, &audio, "-c:v flv -c:a mp3 late.flv", "its video begins too far into the file"),
        (&video, &audio, "-c:v h264 -c:a mp3 late.flv", ""),
        (&audio, &video, "-c:v mpeg2video late.mpg", ""),
        (&video, &audio, "-c:v mpeg2video late.mpg", ""),
    ] {
        let options = "-t 100 -max_interleave_delta 0 -fps_mode passthrough";
        bench.ffmpeg(&format!("-itsoffset 95 {late} {other} {options} {file}")).await;
        let finished = bench.hls(file.rsplit(' ').next().unwrap()).await;
        assert!(finished.stderr.contains(told), "{file}: {finished:?}");
        assert_eq!(finished.status.success(), !told.contains("video"), "{file}: {finished:?}");
        for kind in ["v", "a"].into_iter().filter(|_| told.is_empty()) {
            let frames = probe(&bench.path("out/index.m3u8"), kind, "frame=pts").await;
            assert!(frames.len() >= 24, "{late} in {file}: {} of {kind}", frames.len());
        }
    }
}

#[tokio::test]
async fn samples_with_start_codes_inside_give_every_frame() {
    let bench = Bench::new();
    bench.card("-slices 2 -movflags faststart", "card.mp4").await;
    let mut file = fs::read(bench.path("card.mp4")).unwrap();
    for packet in probe(&bench.path("card.mp4"), "v", "packet=size,pos").await {
        let numbers = Vec::from_iter(packet.split(',').map(|it| it.parse::<usize>().unwrap()));
        let (sample, mut at) = (&mut file[numbers[1]..][..numbers[0]], 0);
        while let Some(length) = sample[at..].first_chunk_mut::<4>() {
            let whole = if at == 0 { numbers[0] as u32 - 4 } else { 1 };
            at += 4 + u32::from_be_bytes(std::mem::replace(length, whole.to_be_bytes())) as usize;
        }
    }
    fs::write(bench.path("glued.mp4"), file).unwrap();
    bench.hls("glued.mp4").await.succeeded();
    bench.view("out/index.m3u8").await.assert_like(&bench.view("card.mp4").await, 0, "glued units");
}

#[tokio::test]
async fn parameter_sets_that_are_only_renumbered_make_no_discontinuity() {
    let (bench, mut stream) = (Bench::new(), Vec::new());
    for id in 0..3 {
        let gop = format!(
            "-f lavfi -i testsrc2=s=160x90:r=30:d=2 -bf 0 -x264-params sps-id={id} gop.h264"
        );
        bench.ffmpeg(&gop).await;
        stream.extend(fs::read(bench.path("gop.h264")).unwrap());
    }
    fs::write(bench.path("in.h264"), stream).unwrap();
    bench.hls("in.h264").await.succeeded();
    let media = bench.path("out").join(bench.playlist().lines().last().unwrap());
    assert!(!fs::read_to_string(media).unwrap().contains("DISCONTINUITY"));
    let [source, ours] =
        ["in.h264", "out/index.m3u8"].map(|it| format!("-xerror -i {it} -f md5 -"));
    assert_eq!(bench.ffmpeg(&ours).await.stdout, bench.ffmpeg(&source).await.stdout);
}
