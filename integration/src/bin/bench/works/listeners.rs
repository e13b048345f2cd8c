//! What it costs when many join one call, one after another.

use futures::future::join_all;
use serde_json::json;
use tympan_integration::Signaller;

use crate::Bench;
use crate::results::Subject::Tympan;
use crate::results::Target;
use crate::servers::Server;

pub(super) async fn measure(bench: &mut Bench) {
    for (kind, peers, target) in [
        ("hidden", 1_000, Target::AtMost(2.0)),
        ("hidden", 4_000, Target::None),
        ("announced", 1_000, Target::AtMost(6.0)),
    ] {
        let seconds = cost_of_joining(bench, bench.shrunk(peers), kind == "hidden").await;
        let figure = format!("{} {kind} listeners join a call: CPU, s", bench.shrunk(peers));
        bench.results.run_of(Tympan).note(figure, target, seconds);
    }
}

/// Until each has been told of all that it is to know of.
async fn cost_of_joining(bench: &Bench, peers: usize, are_hidden: bool) -> f64 {
    let server = Server::with_tokens(&[], bench).await;
    let rights = ["--room", "1", "--subscribe"].into_iter().chain(are_hidden.then_some("--hidden"));
    let token = tympan_integration::Server::token_with(&Vec::from_iter(rights)).await;
    let (url, before) = (server.url(1, "ws"), server.usage());
    let mut readers = Vec::new();
    for number in 0..peers {
        let fields =
            json!({ "credentials": token, "metadata": { "name": format!("Listener {number}") } });
        let mut peer = Signaller::join(&url, fields).await;
        readers.push(tokio::spawn(async move {
            peer.expect("rights").await;
            for _ in 1..if are_hidden { 1 } else { peers } {
                peer.expect("peerJoined").await;
            }
            peer
        }));
    }
    let present = join_all(readers).await.into_iter().collect::<Result<Vec<_>, _>>();
    let cost = server.usage().since(&before);
    assert!(present.is_ok(), "a listener was not told of everyone");
    server.stop().await;
    cost.cpu.as_secs_f64()
}
