//! An endpoint and a room that need no crate but the engine:
//! `cargo run --package tympan-engine --example frame_counter --features testing`

use std::time::Duration;

use tympan_engine::testing::{Synthetic, run_paused};
use tympan_engine::{
    Context, Endpoint, EndpointError, Engine, Followed, Follower, Interactive, Item, Selection,
};

/// Tells the application how many frames the room has had, whenever a track ends.
struct FrameCounter;

impl Interactive for FrameCounter {
    type Command = ();
    type Notice = u64;
}

impl Endpoint for FrameCounter {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let (mut follower, mut frames) = (Follower::new(Selection::everything()), 0);
        while let Some(followed) = follower.next(&mut room).await {
            match followed {
                Followed::Item(_, Item::Media(packet)) => frames += u64::from(packet.frame_end),
                Followed::Ended(_) => room.notify(frames),
                _ => {}
            }
        }
        Ok(())
    }
}

fn main() -> Result<(), EndpointError> {
    run_paused(async {
        let engine = Engine::new();
        let mut counter = engine.add_endpoint("counter", FrameCounter)?;
        engine.add_endpoint("camera", Synthetic::new().video().lasting(Duration::from_secs(60)))?;
        println!("{} frames", counter.next_notice().await.ok_or("the counter has ended")?);
        Ok(())
    })
}
