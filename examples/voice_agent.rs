//! A voice agent that repeats what it hears. Here a file speaks to it, and a recorder keeps both:
//! `cargo run --example voice_agent --features file,media-ffmpeg,recording -- question.wav out`

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tympan::file::FileSource;
use tympan::media::{AudioReader, AudioWriter, Voice};
use tympan::recording::Recorder;
use tympan::{Codec, Context, Endpoint, EndpointError, Engine, Event, Format, Kind, TrackSpec};

const RATE: u32 = 16_000;
/// Quiet for this long ends a peer's turn.
const END_OF_TURN: Duration = Duration::from_millis(500);
const LONGEST_TURN: usize = 30 * RATE as usize;

struct Parrot;

impl Endpoint for Parrot {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mouth = room.publish(TrackSpec::new(Format::audio(Codec::Opus, 48_000, 1)))?;
        let voice = Arc::new(Voice::new(AudioWriter::new(mouth)?, RATE, 1)?);
        let mut talks = JoinSet::new();
        while let Some(event) = room.next_event().await {
            while let Some(ended) = talks.try_join_next() {
                ended??;
            }
            if let Event::TrackAdded(track) = event
                && track.kind() == Kind::Audio
                && let Ok(reader) = room.subscribe(track.id())
            {
                talks.spawn(converse(AudioReader::new(reader, RATE, 1)?, voice.clone()));
            }
        }
        Ok(())
    }
}

async fn converse(mut ears: AudioReader, voice: Arc<Voice>) -> Result<(), EndpointError> {
    let (mut heard, mut last_word) = (Vec::new(), None);
    while let Some(frame) = ears.next_frame().await? {
        if frame.samples().iter().any(|sample| sample.abs() > 0.02) {
            voice.interrupt();
            last_word = Some(frame.end());
        }
        let Some(spoke_until) = last_word else { continue };
        heard.extend(frame.samples().iter().take(LONGEST_TURN - heard.len()));
        if frame.end().since(spoke_until) >= END_OF_TURN {
            voice.say(&answer(std::mem::take(&mut heard)).await)?;
            last_word = None;
        }
    }
    Ok(voice.say(&answer(heard).await)?)
}

/// The place for speech recognition, a language model and speech synthesis.
async fn answer(question: Vec<f32>) -> Vec<f32> {
    question
}

#[tokio::main]
async fn main() -> Result<(), EndpointError> {
    let mut arguments = std::env::args_os().skip(1);
    let (input, folder) =
        arguments.next().zip(arguments.next()).ok_or("give a file and a folder")?;
    let (speaker, recorder) = (FileSource::new(input), Recorder::to_directory(folder));
    speaker.check().await?;
    let engine = Engine::new();
    engine.add_endpoint("recorder", recorder.claim().await?)?;
    engine.add_endpoint("parrot", Parrot)?;
    engine.add_endpoint("speaker", speaker)?;
    println!("Recording until Ctrl-C");
    tokio::signal::ctrl_c().await?;
    engine.shutdown(Duration::from_secs(5)).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn it_answers_after_a_turn_and_stops_when_interrupted() {
    use tympan::testing::{Probe, join};
    use tympan::{Item, Selection};

    let engine = Engine::new();
    let probe = Probe::new().selection(Selection::endpoints(["parrot"]));
    engine.add_endpoint("probe", probe.clone()).unwrap();
    engine.add_endpoint("parrot", Parrot).unwrap();
    let peer = join(&engine, "peer").await;
    let microphone = peer.publish(TrackSpec::new(Format::audio(Codec::Pcm, RATE, 1))).unwrap();
    let peer = Voice::new(AudioWriter::new(microphone).unwrap(), RATE, 1).unwrap();
    let question = [0.3, 0.3, -0.3, -0.3].repeat(RATE as usize);
    peer.say(&question).unwrap();
    // The answer would last four seconds, but after one of them the peer cuts in.
    probe.wait_for(|speech| speech.frames() >= 50).await;
    let interrupted = engine.clock().now().as_secs_f64();
    peer.say(&question).unwrap();
    let speech = probe.wait_for(|speech| speech.items.contains(&Item::Speaking(false))).await;

    let times: Vec<_> = speech.packets().map(|packet| packet.room_time.as_secs_f64()).collect();
    assert!((4.5..4.9).contains(&times[0]), "{times:?}");
    assert!(times[times.len() - 1] < interrupted + 0.2, "{times:?}");
}
