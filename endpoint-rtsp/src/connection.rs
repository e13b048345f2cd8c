//! One connection to a camera, through retina, which authenticates and keeps the session alive.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::{FutureExt, StreamExt};
use retina::client::{
    Described, InitialSequenceNumberPolicy, InitialTimestampPolicy, PacketItem, PlayOptions,
    Playing, Session, SessionGroup, SessionIdPolicy, SessionOptions, SetupOptions,
    UnknownRtcpSsrcPolicy,
};
use tokio::time::timeout;

use crate::offer::Media;
use crate::{CameraError, Fault, RtspSource, Transport};

pub(crate) async fn describe(
    source: &RtspSource,
    sessions: &Arc<SessionGroup>,
) -> Result<Session<Described>, CameraError> {
    let options = SessionOptions::default()
        .creds(source.address.credentials.clone())
        .user_agent(concat!("Tympan/", env!("CARGO_PKG_VERSION")).into())
        .session_id(SessionIdPolicy::UseFirst)
        .session_group(sessions.clone());
    ask(source, Session::describe(source.address.url.clone(), options)).await
}

pub(crate) async fn play(
    source: &RtspSource,
    mut session: Session<Described>,
    chosen: &[Media],
) -> Result<Session<Playing>, CameraError> {
    for media in chosen {
        let transport = match source.transport {
            Transport::Tcp => retina::client::Transport::Tcp(Default::default()),
            Transport::Udp => retina::client::Transport::Udp(Default::default()),
        };
        ask(source, session.setup(media.index, SetupOptions::default().transport(transport)))
            .await?;
    }
    // Many cameras get `RTP-Info` wrong, and the sender's clock has no need of it.
    let options = PlayOptions::default()
        .initial_timestamp(InitialTimestampPolicy::Ignore)
        .initial_seq(InitialSequenceNumberPolicy::Ignore)
        .unknown_rtcp_ssrc(UnknownRtcpSsrcPolicy::ProcessPackets);
    ask(source, session.play(options)).await
}

/// Safe to cancel.
pub(crate) async fn receive(
    source: &RtspSource,
    session: &mut Session<Playing>,
) -> Result<PacketItem, CameraError> {
    let item = guard(source, session.next().map(Option::transpose)).await?;
    item.ok_or_else(|| CameraError::new(Fault::Disconnected, "the camera closed the connection"))
}

async fn ask<T>(
    source: &RtspSource,
    request: impl Future<Output = Result<T, retina::Error>>,
) -> Result<T, CameraError> {
    timeout(source.timeout, guard(source, request)).await.unwrap_or_else(|_| {
        let reason = format!("the camera is unreachable: no answer in {:?}", source.timeout);
        Err(CameraError::new(Fault::Unreachable, reason))
    })
}

/// A few malformed answers make retina panic, which must cost no more than the connection.
async fn guard<T>(
    source: &RtspSource,
    step: impl Future<Output = Result<T, retina::Error>>,
) -> Result<T, CameraError> {
    match AssertUnwindSafe(step).catch_unwind().await {
        Ok(outcome) => outcome.map_err(|error| explain(source, &error)),
        Err(_) => Err(CameraError::new(Fault::Protocol, "the camera's answer is malformed")),
    }
}

/// Beyond a status, retina tells its errors apart only by their words.
fn explain(source: &RtspSource, error: &retina::Error) -> CameraError {
    let text = error.to_string();
    let (_, cause) = text.lines().next().and_then(|line| line.split_once(": ")).unwrap_or_default();
    let (fault, reason) = match error.status_code() {
        Some(401 | 403) if source.address.credentials.is_none() => {
            (Fault::Unauthorized, "the camera wants a user name and password".into())
        }
        Some(401 | 403) => {
            (Fault::Unauthorized, "the camera refuses the user name or password".into())
        }
        Some(404) => (Fault::NotFound, "the camera has no stream at that path".into()),
        Some(461) => {
            let name = if source.transport == Transport::Tcp { "TCP" } else { "UDP" };
            (Fault::Unsupported, format!("the camera does not send over {name}"))
        }
        None if text.starts_with("Unable to connect") => {
            (Fault::Unreachable, format!("the camera is unreachable: {cause}"))
        }
        None if text.starts_with("Error reading") || text.starts_with("Error writing") => {
            (Fault::Disconnected, format!("the connection to the camera broke: {cause}"))
        }
        _ => (Fault::Protocol, format!("RTSP failed: {}", source.address.censor(&text))),
    };
    CameraError::new(fault, reason)
}
