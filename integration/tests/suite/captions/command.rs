//! `tympan captions`, and the subtitles of `tympan hls`.

use std::fs;

use tympan_integration::programs::{ffmpeg, program, tympan};
use tympan_integration::run;

use super::{ADA, BO, sounds_in, speak, subtitles_in, word_error_rate};
use crate::export::probe;

#[tokio::test]
async fn a_files_speech_becomes_webvtt_and_silence_or_noise_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    speak(ADA, "slt", &path("a.wav")).await;
    speak(BO, "rms", &path("b.wav")).await;
    let join = "-i a.wav -i b.wav -filter_complex [0]adelay=3000,apad=pad_dur=2[a];[a][1]concat=2:0:1 talk.m4a";
    let noise = "-f lavfi -i anoisesrc=d=5:a=0.02:c=pink:seed=1,apad=pad_dur=5 noise.wav";
    for arguments in [join, noise, "-f lavfi -i color=d=1 mute.mp4"] {
        run(ffmpeg().args(arguments.split(' ')).current_dir(&folder)).await.succeeded();
    }
    let captions = async |arguments: &str| {
        run(tympan().arg("captions").args(arguments.split(' ')).current_dir(&folder)).await
    };

    captions("talk.m4a --out talk.vtt").await.succeeded();
    let (cues, sounds) =
        (subtitles_in(&path("talk.vtt")).await, sounds_in(&path("talk.m4a")).await);
    assert_eq!((cues.len(), sounds.len()), (2, 2), "{cues:?} {sounds:?}");
    for ((cue, sound), said) in cues.iter().zip(sounds).zip([ADA, BO]) {
        assert!(word_error_rate(said, &cue.2) <= 0.15, "{cue:?}");
        assert!(
            (cue.0 - sound.0).abs() < 0.5 && (cue.1 - sound.1).abs() < 0.5,
            "{cue:?} {sound:?}"
        );
    }

    assert!(captions("noise.wav --out noise.vtt").await.stderr.contains("no speech"));
    assert_eq!(fs::read_to_string(path("noise.vtt")).unwrap(), "WEBVTT\n\n");
    for (arguments, cause) in [
        (
            "talk.m4a --out x.vtt --language de --model onnx-community/moonshine-tiny-ONNX",
            "only English",
        ),
        ("talk.m4a --out x.vtt --model nowhere", "leave the model out"),
        ("mute.mp4 --out x.vtt", "no audio"),
        ("talk.m4a --out talk.m4a", ".vtt"),
    ] {
        let complaint = captions(arguments).await.complaint();
        assert!(complaint.contains(cause) && !path("x.vtt").exists(), "{complaint}");
    }
}

#[tokio::test]
async fn another_language_gets_whisper() {
    let (folder, said) =
        (tempfile::tempdir().unwrap(), "Buenos días a todos, hoy vamos a hablar de la economía");
    run(program("espeak-ng")
        .args(["-v", "es", "-s", "150", "-w", "in.wav", said])
        .current_dir(&folder))
    .await
    .succeeded();
    let captions = async |language| {
        run(tympan()
            .args(["captions", "in.wav", "--out", "out.vtt", "--language", language])
            .current_dir(&folder))
        .await
    };
    captions("es-MX").await.succeeded();
    let cues = subtitles_in(&folder.path().join("out.vtt")).await;
    let written = Vec::from_iter(cues.into_iter().map(|cue| cue.2)).join(" ");
    assert!(word_error_rate(said, &written) <= 0.15, "{written}");
    assert!(captions("xx").await.complaint().contains("no language \"xx\". Give a code"));
}

#[tokio::test]
async fn hls_carries_a_files_text_subtitles() {
    let folder = tempfile::tempdir().unwrap();
    let srt = "1\n00:00:01,000 --> 00:00:02,500\n<i>Grüße</i> &\nwelcome\n\n2\n00:00:05,000 --> 00:00:05,500\n1 < 2\n";
    fs::write(folder.path().join("in.srt"), srt).unwrap();
    for (codec, file, more) in [
        ("srt", "a.mkv", ""),
        ("ass", "b.mkv", "--size 64x64"),
        ("mov_text", "c.mp4", ""),
        ("webvtt", "d.mkv", ""),
    ] {
        let make = format!(
            "-f lavfi -i testsrc=d=7:s=64x64 -i in.srt -g 50 -pix_fmt yuv420p -c:s {codec} \
             -metadata:s:s language=deu {file}"
        );
        run(ffmpeg().args(make.split(' ')).current_dir(&folder)).await.succeeded();
        let finished = run(tympan()
            .args(["hls", file, "--out", codec])
            .args(more.split_whitespace())
            .current_dir(&folder))
        .await;
        assert_eq!(finished.stderr, "");
        let read = |name: &str| fs::read_to_string(folder.path().join(codec).join(name)).unwrap();
        let index = m3u8_rs::parse_master_playlist_res(read("index.m3u8").as_bytes()).unwrap();
        let playlist = m3u8_rs::parse_media_playlist_res(
            read(index.alternatives[0].uri.as_ref().unwrap()).as_bytes(),
        )
        .unwrap();
        assert_eq!(index.alternatives[0].language.as_deref(), Some("deu"));
        assert!(playlist.end_list && index.variants.iter().any(|it| it.subtitles.is_some()));
        let mut cues = Vec::new();
        for segment in &playlist.segments {
            cues.extend(
                read(&segment.uri)
                    .split("\n\n")
                    .skip(1)
                    .filter(|it| !it.is_empty())
                    .map(String::from),
            );
        }
        cues.dedup();
        // The first picture is shown later than the timeline begins, because of B-frames.
        let start =
            probe(&folder.path().join(codec).join("index.m3u8"), "v", "stream=start_time").await;
        let at = |time: f64| format!("00:00:{:06.3}", time + start[0].parse::<f64>().unwrap());
        let wanted = [(1.0, 2.5, "Grüße &amp;\nwelcome"), (5.0, 5.5, "1 &lt; 2")];
        let wanted = wanted.map(|(from, to, text)| format!("{} --> {}\n{text}", at(from), at(to)));
        assert_eq!(cues, wanted, "{codec}");
    }
}
