//! Cameras: MediaMTX, and a scripted one for what MediaMTX never does.

mod bounds;
pub(crate) mod camera;
mod codecs;
mod mediamtx;
mod playing;
mod quirks;
mod recovery;
mod secrets;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tokio::net::TcpSocket;
use tympan::rtsp::{CameraError, Notice, RtspSource, State};
use tympan::testing::{Probe, Reading};
use tympan::{Engine, Handle, Kind};
use tympan_integration::{Server, wait_for, within};

const USER: &str = "viewer";
const PASSWORD: &str = "open@sesame#1";
/// A part of the password that no encoding in a URL changes.
pub(crate) const GIVEAWAY: &str = "sesame";
const ENDPOINT: &str = "/rooms/r/endpoints/camera";

/// A room with a camera, and a probe that reads it.
struct Room {
    engine: Engine,
    camera: Handle<RtspSource>,
    probe: Probe,
}

impl Room {
    fn unwatched(source: RtspSource) -> Self {
        let engine = Engine::new();
        Self { camera: engine.add_endpoint("camera", source).unwrap(), engine, probe: Probe::new() }
    }

    fn new(source: RtspSource) -> Self {
        let room = Self::unwatched(source);
        room.engine.add_endpoint("probe", room.probe.clone()).unwrap();
        room
    }

    /// The next state other than `Connecting`.
    async fn settles(&mut self) -> State {
        loop {
            match within("the camera's state", self.camera.next_notice()).await {
                Some(Notice::State(State::Connecting)) => {}
                Some(Notice::State(state)) => return state,
                other => panic!("expected a state, not {other:?}"),
            }
        }
    }

    async fn fails(&mut self) -> CameraError {
        match self.settles().await {
            State::Waiting { error, .. } => error,
            state => panic!("expected a failure, not {state:?}"),
        }
    }

    async fn reads(&self, kind: Kind, wanted: impl Fn(&Reading) -> bool) -> Reading {
        let reading = self.probe.wait_for(|it| it.track.kind() == kind && wanted(it));
        within("the camera's media", reading).await
    }
}

/// A loopback port that is ours and refuses connections, and a URL that leads there.
fn closed_port() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("rtsp://{USER}:{PASSWORD}@{}/cam", socket.local_addr().unwrap());
    (socket, url)
}

async fn post_camera(server: &Server, mut options: Value) -> (StatusCode, Value) {
    (options["type"], options["id"]) = (json!("rtsp"), json!("camera"));
    server.api(Method::POST, "/rooms/r/endpoints", options).await
}

async fn add_camera(server: &Server, options: Value) -> Value {
    let (status, reply) = post_camera(server, options).await;
    assert_eq!(status, StatusCode::CREATED, "{reply}");
    reply
}

/// Waits until a field of the camera's metadata has this value, and returns the endpoint.
async fn camera_shows(server: &Server, field: &str, value: &str) -> Value {
    let look = async || server.api(Method::GET, ENDPOINT, Value::Null).await.1;
    wait_for(value, look, |camera| camera["metadata"][field] == value).await
}
