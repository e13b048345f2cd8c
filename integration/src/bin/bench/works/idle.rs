//! What a server and its rooms cost while nothing happens.

use serde_json::json;
use tokio::time::sleep;

use crate::Bench;
use crate::results::Subject::Tympan;
use crate::results::Target;
use crate::servers::Server;

pub(super) async fn measure(bench: &mut Bench) {
    let server = Server::start(Tympan, bench).await;
    let (empty, mut made) = (server.usage(), 0);
    for rooms in [bench.shrunk(10), bench.shrunk(100)] {
        for room in made..rooms {
            server.post("/rooms", json!({ "id": room.to_string() })).await;
        }
        made = rooms;
        let before = server.usage();
        sleep(bench.span()).await;
        let after = server.usage();

        let mut run = bench.results.run_of(Tympan);
        let cpu = after.since(&before).percent_of_core();
        run.note(format!("{rooms} idle rooms: CPU, % of a core"), Target::AtMost(1.0), cpu);
        let each = (after.resident.saturating_sub(empty.resident) >> 10) as f64 / rooms as f64;
        run.note(format!("{rooms} idle rooms: memory per room, KiB"), Target::None, each);
    }
    server.stop().await;
}
