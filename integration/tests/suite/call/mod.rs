//! Calls between real browsers, through the client library.

mod endings;
mod fitting;
mod meeting;
mod music;
mod network;
mod publishing;
mod react;
mod recovery;
mod socket;
mod subscribing;
mod svc;

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};

use tympan::rooms::{Applicant, Hooks, Refusal, Room, Rooms};
use tympan::webrtc::{Conference, Transport};
use tympan_integration::{App, Browser, Caller, Person, Route, wait_for};

const ADA: Person = Person::new("ada", [255, 0, 0], 440.0);
const BO: Person = Person::new("bo", [0, 255, 0], 660.0);
const CY: Person = Person::new("cy", [0, 0, 255], 880.0);
/// At the pitch of Firefox's fake microphone.
const DI: Person = Person::new("di", [255, 255, 0], 1000.0);

/// An application with one call, and a Chromium to join it from.
struct Venue {
    chromium: Browser,
    app: App,
    rooms: Rooms,
    media: SocketAddr,
}

/// Takes each peer's word for its id, so that audiences can name it.
struct Vouching;

impl Hooks for Vouching {
    type State = ();

    async fn on_knock(&self, _: &str, who: &mut Applicant) -> Result<(), Refusal> {
        who.peer().cloned().into_iter().for_each(|id| who.set_peer(id));
        Ok(())
    }
}

impl Venue {
    async fn open() -> Self {
        Self::with(|conference| conference).await
    }

    async fn with(options: impl FnOnce(Conference) -> Conference) -> Self {
        let chromium = Browser::launch().await;
        let (rooms, transport) = (
            Rooms::builder().hooks(Vouching).build(),
            Transport::bind((Ipv4Addr::LOCALHOST, 0)).unwrap(),
        );
        let media = transport.local_addr();
        let calls = options(Conference::new(rooms.clone(), transport)).router();
        let app = App::serve(calls.merge(tympan::hls::router(rooms.clone()))).await;
        Self { chromium, app, rooms, media }
    }

    fn url(&self) -> String {
        self.app.url("/r/ws")
    }

    fn room(&self) -> Room {
        self.rooms.get("r").unwrap()
    }

    async fn admit(&self, person: Person) -> Caller {
        self.admit_by(Route::Any, person).await
    }

    async fn admit_by(&self, route: Route, person: Person) -> Caller {
        let caller = Caller::open(&self.chromium, person).await;
        caller.join(&self.url(), route).await;
        caller
    }
}

async fn has_been(caller: &Caller, states: &[&str]) {
    caller.gets("caller.states", |seen: &Vec<String>| seen == states).await;
}

/// Waits until `caller` has sent nothing in `still` while `clock` sent 1.5 s of audio.
async fn stops_sending(caller: &Caller, still: &[&str], clock: &Caller) {
    let moved = async || {
        let (before, start) = (caller.output().await, clock.output().await["audio"]);
        let has_passed = |now: &HashMap<_, u64>| now["audio"] >= start + 75;
        wait_for("time to pass", async || clock.output().await, has_passed).await;
        let after = caller.output().await;
        still.iter().map(|name| after[*name].abs_diff(before[*name])).collect::<Vec<_>>()
    };
    wait_for(&format!("{still:?} to stop"), moved, |counts| counts.iter().all(|n| *n == 0)).await;
}

/// The message of the error with which the promise of `script` rejects, after its code.
async fn rejection(caller: &Caller, script: &str) -> String {
    caller
        .eval(&format!("{script}.then(() => 'resolved', e => `${{e.code}}: ${{e.message}}`)"))
        .await
}
