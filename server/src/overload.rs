//! Telling the operator when newcomers are refused for the load, and when that is over.

use std::time::Duration;

use tympan::webrtc::Transport;

use crate::events::{EventData, Events};

const LOOK_EVERY: Duration = Duration::from_millis(500);

pub(crate) async fn watch(transport: Transport, events: Events) {
    let tell = |kind, busy| {
        events.tell(None, kind, EventData { busy: Some(busy), ..EventData::default() })
    };
    let (mut before, mut was_refusing) = (transport.load(), false);
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let load = transport.load();
        let (busy, refused) = ((load.busy * 100.0).round() / 100.0, load.refusals);
        let is_refusing = load.is_overloaded || load.refusals > before.refusals;
        match (was_refusing, is_refusing) {
            (false, true) => {
                tracing::warn!(
                    busy,
                    "overloaded: the forwarding threads are full, and newcomers are refused"
                );
                tell("server.overloaded", busy);
            }
            (true, false) => {
                tracing::info!(busy, refused, "recovered: newcomers are admitted again");
                tell("server.recovered", busy);
            }
            _ => {}
        }
        (before, was_refusing) = (load, is_refusing);
    }
}
