//! Tracks read and written as audio, on a paused clock.

use std::f32::consts::TAU;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::sleep;
use tympan_engine::testing::join;
use tympan_engine::{Codec, Engine, Format, Item, TrackReader, TrackSpec, TrackWriter};
use tympan_media::{AudioFrame, AudioReader, AudioWriter, Error, Voice};
use tympan_rtp::{Frame, FrameWriter};

use crate::audio::{Sound, assert_close};
use crate::rig::{CLICKS, Source, TONE, at};

async fn track(engine: &Engine, format: Format) -> (TrackWriter, TrackReader) {
    let (mut speaker, mut listener) =
        (join(engine, "speaker").await, join(engine, "listener").await);
    let writer = speaker.publish(TrackSpec::new(format)).unwrap();
    let reader = listener.subscribe(writer.track().id()).unwrap();
    engine.start();
    let engine = engine.clone();
    tokio::spawn(async move { (tokio::join!(speaker.stopped(), listener.stopped()), engine) });
    (writer, reader)
}

/// Writes each frame `delay` seconds after its time, and ends the track at `end`.
async fn play(source: Source, writer: TrackWriter, delay: f64, end: f64) {
    let clock = writer.clock().clone();
    let mut writer = FrameWriter::new(writer);
    for (time, data) in source.frames {
        clock.sleep_until(at(time + delay)).await;
        writer.send(&Frame::new(data, (time * 48_000.0).round() as i64, at(time))).await.unwrap();
    }
    clock.sleep_until(at(end)).await;
}

/// Reads to the end at 48 kHz. The frames must follow each other exactly.
fn listen(reader: TrackReader) -> JoinHandle<Sound> {
    let mut reader = AudioReader::new(reader, 48_000, 1).unwrap();
    tokio::spawn(async move {
        let first = reader.next_frame().await.unwrap().unwrap();
        let mut samples = first.samples().to_vec();
        while let Some(frame) = reader.next_frame().await.unwrap() {
            assert_eq!(frame.time().ticks_since(first.time(), 48_000), samples.len() as i64);
            samples.extend(frame.samples());
        }
        Sound { start: first.time().as_secs_f64(), right: samples.clone(), left: samples }
    })
}

fn tone(rate: usize, seconds: usize) -> Vec<f32> {
    let phase = |index: usize| (index * 440 % rate) as f32 / rate as f32;
    (0..rate * seconds).map(|index| 0.5 * (TAU * phase(index)).sin()).collect()
}

#[tokio::test(start_paused = true)]
async fn loss_and_holes_are_filled_so_that_sound_keeps_its_time() {
    for (engine, delay) in [(Engine::new(), 0.0), (Engine::new(), 0.7), (Engine::offline(), 0.0)] {
        let lost = |index: usize| index % 20 == 19 || (60..110).contains(&index);
        let source = Source::opus(CLICKS, 4.0).without(lost);
        let (writer, reader) = track(&engine, source.format.clone()).await;
        let heard = listen(reader);
        play(source, writer, delay, 0.0).await;
        assert_close(&heard.await.unwrap().clicks(), &[0.5, 2.5, 3.5], 0.000_5);
    }
}

#[tokio::test(start_paused = true)]
async fn a_live_reader_hears_silence_while_nothing_comes() {
    let source = Source::opus(TONE, 1.0);
    let (writer, reader) = track(&Engine::new(), source.format.clone()).await;
    let clock = writer.clock().clone();
    tokio::spawn(play(source, writer, 0.0, 10.0));
    let mut reader = AudioReader::new(reader, 16_000, 2).unwrap();
    for index in 0..150 {
        let frame = reader.next_frame().await.unwrap().unwrap();
        assert_eq!((frame.rate(), frame.channels(), frame.samples().len()), (16_000, 2, 640));
        assert!(clock.now().since(frame.end()) < Duration::from_millis(260), "frame {index}");
        let peak = frame.samples().iter().fold(0.0, |peak, sample| sample.abs().max(peak));
        assert!(match index {
            ..50 => peak > 0.4,
            50..60 => true,
            _ => peak == 0.0,
        });
    }
}

#[tokio::test(start_paused = true)]
async fn written_sound_has_its_pitch_and_time_in_every_codec() {
    for (codec, rate) in [(Codec::Opus, 48_000), (Codec::Aac, 44_100), (Codec::Pcm, 8_000)] {
        let (writer, reader) = track(&Engine::offline(), Format::audio(codec, rate, 2)).await;
        let heard = listen(reader);
        let mut writer = AudioWriter::new(writer).unwrap();
        writer.send(AudioFrame::new(tone(16_000, 1), 16_000, 1, at(2.0))).await.unwrap();
        writer.flush().await.unwrap();
        drop(writer);
        let heard = heard.await.unwrap();
        assert_close(&[heard.pitch(2.1..2.9)], &[440.0], 0.5);
        assert_close(&heard.clicks()[..1], &[2.0], 0.001);
        assert!(heard.peak(2.99..2.995) > 0.4, "{codec} lost its end");
    }
}

#[tokio::test(start_paused = true)]
async fn a_voice_speaks_in_real_time_and_stops_at_once_when_interrupted() {
    let (writer, reader) = track(&Engine::new(), Format::audio(Codec::Opus, 48_000, 1)).await;
    let (heard, clock) = (listen(reader), writer.clock().clone());
    let voice = Voice::new(AudioWriter::new(writer).unwrap(), 16_000, 1).unwrap();
    voice.say(&tone(16_000, 10)).unwrap();
    sleep(Duration::from_millis(1_010)).await;
    assert_eq!(voice.interrupt(), Duration::from_millis(8_980));

    clock.sleep_until(at(2.0)).await;
    voice.say(&tone(16_000, 1)).unwrap();
    voice.finished().await.unwrap();
    assert_eq!(clock.now(), at(3.0));
    drop(voice);
    let heard = heard.await.unwrap();
    assert_close(&[heard.pitch(0.1..1.0), heard.pitch(2.1..2.9)], &[440.0; 2], 0.5);
    assert!(heard.peak(1.04..1.95) < 0.02, "{}", heard.peak(1.04..1.95));
    assert!(heard.roughness(0.9..1.1, 440.0) < 0.02, "the cut clicks");
}

#[tokio::test(start_paused = true)]
async fn a_voice_says_when_it_speaks_and_why_it_cannot() {
    let engine = Engine::new();
    let (writer, mut reader) = track(&engine, Format::audio(Codec::Pcm, 8_000, 1)).await;
    let voice = Voice::new(AudioWriter::new(writer).unwrap(), 8_000, 1).unwrap();
    assert_eq!(voice.say(&vec![0.0; 8_000 * 301]), Err(Error::QueueFull));
    voice.say(&tone(8_000, 1)).unwrap();
    voice.finished().await.unwrap();

    engine.remove_endpoint("speaker").unwrap();
    let mut speaking = Vec::new();
    while let Some(item) = reader.next().await {
        if let Item::Speaking(now) = item {
            speaking.push(now);
        }
    }
    assert_eq!(speaking, [true, false]);
    voice.say(&[0.0]).unwrap();
    assert!(voice.finished().await.unwrap_err().is_ended());
    let error = voice.say(&[0.0]).unwrap_err();
    assert!(error.is_ended());
    let passes_it_on = tympan_engine::BoxedEndpoint::from_fn(async |_| Err(error.into()));
    let endpoint = Engine::new().add_endpoint("e", passes_it_on).unwrap();
    assert_eq!(endpoint.ended().await, tympan_engine::Outcome::Finished);
}
