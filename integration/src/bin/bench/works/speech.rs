//! An agent that is interrupted, and captions of people who speak at once.

use std::time::Duration;

use futures::future::join_all;
use serde_json::json;
use tokio::time::Instant;
use tympan::captions::{RATE, Transcriber};
use tympan_integration::programs::{python_agent, speak};
use tympan_integration::{Agent, Browser, Caller, Person, Process, Route};

use crate::Bench;
use crate::results::Subject::Tympan;
use crate::results::{Target, percentile};
use crate::servers::Server;

const SENTENCES: [(&str, &str); 4] = [
    ("slt", "The weather will be cold and wet in the north for most of the week"),
    ("rms", "Please send me the report before the meeting on Friday morning"),
    ("awb", "We have not yet heard back from the people in the other office"),
    ("slt", "I think that we should try again with a smaller group"),
];
const PAUSE: Duration = Duration::from_secs(1);

/// The works run in a network of their own, from where the hub cannot be reached.
#[tokio::main(flavor = "current_thread")]
pub(crate) async fn fetch_model() {
    Transcriber::builder().load().await.expect("the model of captions");
}

pub(super) async fn interruption(bench: &mut Bench) {
    let (server, browser) = (Server::start(Tympan, bench).await, Browser::launch().await);
    let origin = server.ours().url("").replacen("http", "ws", 1);
    let agent = Process::spawn(python_agent().args([&origin, "1"]).env("TYMPAN_SECRET", "unused"));
    let caller = Caller::open(&browser, Person::new("ada", [0; 3], 0.0).watching()).await;
    caller.join(&server.url(1, "ws"), Route::Any).await;
    caller.run("caller.publishVoice()").await;
    caller.finds("[...caller.call.tracks.values()].some(track => track.media)").await;
    let mut delays = Vec::new();
    for _ in 0..bench.shrunk(11) {
        delays.push(caller.eval::<f64>("caller.interrupt()").await);
    }
    let delay = percentile(&mut delays, 50).unwrap_or(f64::NAN);
    bench.results.run_of(Tympan).note(
        "An agent is interrupted: median delay, ms",
        Target::AtMost(150.0),
        delay,
    );
    drop(agent);
    server.stop().await;
}

pub(super) async fn captions(bench: &mut Bench) {
    let server = Server::start(Tympan, bench).await;
    server.post("/rooms/1/endpoints", json!({ "type": "captions", "id": "captions" })).await;
    let join = async |query: String| {
        Agent::join(&server.url(1, &format!("audio?hear=none&{query}"))).await
    };
    let (mut reader, rounds, mut speakers) =
        (join(String::new()).await, bench.shrunk(8), Vec::new());
    for (number, (voice, sentence)) in SENTENCES.into_iter().enumerate() {
        let file = server.ours().folder().join(format!("{number}.sw"));
        speak(sentence, voice, &file).await;
        speakers.push((join(format!("peer={number}")).await, std::fs::read(file).expect("speech")));
    }
    let before = server.usage();
    let talk = async |(agent, speech): &mut (Agent, Vec<u8>)| {
        for _ in 0..rounds {
            agent.say(speech.clone()).await;
            agent.send(json!({ "type": "mark", "name": "" })).await;
            agent.say(vec![0; 2 * RATE as usize * PAUSE.as_secs() as usize]).await;
        }
        let mut ends = Vec::new();
        while ends.len() < rounds {
            agent.expect("mark").await;
            ends.push(Instant::now());
        }
        ends
    };
    let read = async {
        let mut finals = vec![Vec::new(); SENTENCES.len()];
        while finals.iter().any(|times| times.len() < rounds) {
            let cue = reader.expect("cue").await;
            let speaker = cue["peer"].as_str().and_then(|peer| peer.parse::<usize>().ok());
            finals[speaker.expect("a speaker")]
                .extend((cue["partial"] == false).then(Instant::now));
        }
        finals
    };
    let (ends, finals) = tokio::join!(join_all(speakers.iter_mut().map(talk)), read);
    let cost = server.usage().since(&before);
    let pairs = || ends.iter().zip(&finals).flat_map(|(ends, finals)| ends.iter().zip(finals));
    let mut delays = Vec::from_iter(pairs().map(|(end, cue)| (*cue - *end).as_secs_f64() * 1e3));

    let mut run = bench
        .results
        .run_of(Tympan)
        .doubt(pairs().any(|(end, cue)| cue < end), "a sentence was cut in two");
    let figure = |name| format!("Four speakers captioned: {name}");
    run.note(
        figure("a final cue's median delay, ms"),
        Target::AtMost(1_000.0),
        percentile(&mut delays, 50).unwrap_or(f64::NAN),
    );
    run.note(figure("its longest delay, ms"), Target::None, delays.into_iter().fold(0.0, f64::max));
    run.note(figure("CPU, % of a core"), Target::AtMost(100.0), cost.percent_of_core());
    server.stop().await;
}
