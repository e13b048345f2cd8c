//! The endpoint, with a recogniser of the test's own and a simulated clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};
use tympan::captions::{Captions, Notice, RATE, Recognizer};
use tympan::media::{AudioWriter, SampleType, Voice};
use tympan::rtp::{Cue, CueReader};
use tympan::testing::join;
use tympan::{Codec, Context, EndpointError, Engine, Followed, Format, Item, TrackSpec};

use super::{ADA, speak};

/// Takes `cost` for each utterance, one at a time.
#[derive(Clone, Default)]
struct Slow {
    cost: Duration,
    turn: Arc<Mutex<()>>,
    calls: Arc<AtomicUsize>,
}

impl Recognizer for Slow {
    async fn recognize(&self, _: Vec<f32>) -> Result<String, EndpointError> {
        let _turn = self.turn.lock().await;
        self.calls.fetch_add(1, Relaxed);
        sleep(self.cost).await;
        Ok("words".into())
    }

    fn is_idle(&self) -> bool {
        self.turn.try_lock().is_ok()
    }
}

async fn speech() -> Vec<f32> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("speech.sw");
    speak(ADA, "slt", &file).await;
    let mut samples = SampleType::S16LE.decode(&std::fs::read(file).unwrap()).unwrap();
    samples.resize(5 * RATE as usize, 0.0);
    samples
}

fn voice(room: &Context, audience: Option<&str>) -> Voice {
    let spec = TrackSpec::new(Format::audio(Codec::Pcm, RATE, 1));
    let spec = audience.into_iter().fold(spec, |spec, id| spec.audience([id, "captions"]));
    Voice::new(AudioWriter::new(room.publish(spec).unwrap()).unwrap(), RATE, 1).unwrap()
}

/// The cues of the next minute.
async fn cues_for(mut room: Context) -> Vec<Cue> {
    let (mut texts, mut cues) = (CueReader::follower_of_all(), Vec::new());
    let read = async {
        while let Some(followed) = texts.next(&mut room).await {
            if let Followed::Item(_, Item::Media(cue)) = followed {
                cues.push(cue);
            }
        }
    };
    _ = timeout(Duration::from_secs(60), read).await;
    cues
}

#[tokio::test]
async fn partial_cues_precede_the_final_one_and_keep_to_the_audience() {
    let speech = speech().await;
    tokio::time::pause();
    let (engine, recognizer) = (Engine::new(), Slow::default());
    engine.add_endpoint("captions", Captions::new(recognizer.clone())).unwrap();
    let (friend, stranger) = (join(&engine, "friend").await, join(&engine, "stranger").await);
    let (ada, silent) = (join(&engine, "ada").await, join(&engine, "silent").await);
    engine.set_metadata("ada", serde_json::json!({ "name": "Ada" })).unwrap();
    let voices = [voice(&ada, Some("friend")), voice(&silent, None)];
    voices[0].say(&speech).unwrap();
    voices[1].say(&vec![0.0; 20 * RATE as usize]).unwrap();

    let (cues, overheard) = tokio::join!(cues_for(friend), cues_for(stranger));
    assert_eq!(overheard, []);
    let (last, partials) = cues.split_last().unwrap();
    assert!(
        !last.is_partial && partials.len() >= 2 && partials.iter().all(|it| it.is_partial),
        "{cues:?}"
    );
    assert!(cues.iter().all(|it| it.speaker.as_deref() == Some("Ada") && it.start == last.start));
    assert_eq!(recognizer.calls.load(Relaxed), cues.len());
}

#[tokio::test]
async fn a_busy_recognizer_loses_partial_cues_first_and_says_so() {
    let speech = speech().await;
    tokio::time::pause();
    let (engine, slow) =
        (Engine::new(), Slow { cost: Duration::from_millis(2_400), ..Slow::default() });
    let mut captions = engine.add_endpoint("captions", Captions::new(slow)).unwrap();
    let rooms = [join(&engine, "ada").await, join(&engine, "bo").await];
    let voices = rooms.each_ref().map(|room| voice(room, None));
    voices.iter().for_each(|voice| voice.say(&speech.repeat(6)).unwrap());

    let cues = cues_for(join(&engine, "reader").await).await;
    let partials = cues.iter().filter(|cue| cue.is_partial).count();
    assert!(cues.len() - partials == 12 && partials < 6, "{cues:?}");
    assert_eq!(captions.next_notice().await, Some(Notice::Behind));
}
